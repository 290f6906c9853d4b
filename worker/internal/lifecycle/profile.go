package lifecycle

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"
	"runtime/pprof"
	"runtime/trace"
	"sync"
	"time"

	"github.com/prong/prong/internal/protocol/workermsg"
)

// recording is held while the process's one set of sampling rates is changed.
var recording sync.Mutex

// profile writes the profile that req asks for.
func profile(ctx context.Context, req workermsg.ProfileRequest, out *os.File) error {
	var start func() error
	var stop func()
	switch req.Kind {
	case "cpu":
		start, stop = func() error { return pprof.StartCPUProfile(out) }, pprof.StopCPUProfile
	case "trace":
		start, stop = func() error { return trace.Start(out) }, trace.Stop
	case "block":
		start = func() error { runtime.SetBlockProfileRate(1); return nil }
		stop = func() { runtime.SetBlockProfileRate(0) }
	case "mutex":
		var before int
		start = func() error { before = runtime.SetMutexProfileFraction(1); return nil }
		stop = func() { runtime.SetMutexProfileFraction(before) }
	case "heap", "allocs":
		runtime.GC() // these show the heap as of the last collection
	}
	snapshot := pprof.Lookup(req.Kind)
	if start == nil && snapshot == nil {
		return fmt.Errorf("unknown kind of profile %q", req.Kind)
	}
	if start != nil {
		if err := record(ctx, out, req.Duration, start, stop); err != nil {
			return err
		}
	}
	if snapshot != nil {
		return snapshot.WriteTo(out, req.Debug)
	}
	return nil
}

func record(ctx context.Context, out *os.File, d time.Duration, start func() error, stop func()) error {
	if !recording.TryLock() {
		return errors.New("this worker is already recording a profile")
	}
	defer recording.Unlock()
	if err := start(); err != nil {
		return err
	}
	defer stop()
	for end := time.After(d); !abandoned(out); {
		select {
		case <-end:
			return nil
		case <-ctx.Done():
			return errors.New("the worker stopped before the profile was complete")
		case <-time.After(250 * time.Millisecond):
		}
	}
	return errors.New("nobody is reading the profile any more")
}
