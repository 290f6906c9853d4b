//go:build linux && !prong_portable

package processes

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"syscall"
	"testing"

	"github.com/edsrzf/mmap-go"

	"github.com/prong/prong/internal/eventlog"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
)

// killAtEveryStep runs the named scenario on copies of from, killing it one step later each time.
func killAtEveryStep(t *testing.T, name string, from image, e expectation) {
	for n := 1; ; n++ {
		z := from.open(t)
		step := runToItsFate(t, command("scenario", name, zones{z}, killAt(n)))
		e.verify(t, z, fmt.Sprintf("step %d, %q", n, step))
		if step == "" {
			t.Log(n-1, "kills")
			must.Equal(t, n > 2, true)
			return
		}
	}
}

func TestAWriterKilledAtAnyStepLeavesTheZoneWhole(t *testing.T) {
	t.Parallel()
	for name, s := range scenarios {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			e := s.expectation(t)
			killAtEveryStep(t, name, e.start, e)
		})
	}
}

// interruptions leave recovery each of its kinds of work.
var interruptions = map[string]string{
	"overwrite in place":      "rewrite: half copied",
	"shrink a large value":    "store: finished",
	"overwrite a large value": "index: linked",
}

func interrupted(t *testing.T, name string) (image, expectation) {
	e := scenarios[name].expectation(t)
	z := e.start.open(t)
	defer z.Close()
	must.Equal(t, runToItsFate(t, command("scenario", name, zones{z}, killAt(interruptions[name]))), interruptions[name])
	return imageOf(t, z), e
}

func TestRecoveryKilledAtAnyStepIsRecovered(t *testing.T) {
	t.Parallel()
	for name := range interruptions {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			from, e := interrupted(t, name)
			killAtEveryStep(t, "recover", from, e)
		})
	}
}

// runTraced brackets a scenario with signals for its tracer.
func runTraced(zs zones, name string) error {
	write := scenarios[name].write
	pin()
	raise(syscall.SIGUSR1)
	err := write(zs[0])
	raise(syscall.SIGUSR2)
	return err
}

// Failpoints cover the steps that somebody thought of. This runs a writer one machine instruction at
// a time, and recovers a copy of the zone after each instruction that changed it.
func TestAWriterMayDieAfterAnyInstruction(t *testing.T) {
	t.Parallel()
	if runtime.GOARCH != "amd64" {
		t.Skip("single-stepping never gets through an exclusive load and store")
	}
	for _, name := range []string{"overwrite in place", "overwrite", "incr", "incr digits", "shrink a large value", "start a list", "pop the last element", "publish"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			e := scenarios[name].expectation(t)
			z := e.start.open(t)
			defer z.Close()
			live, err := mmap.Map(z.File(), mmap.RDONLY, 0)
			must.OK(t, err)
			defer func() { must.OK(t, live.Unmap()) }()

			last, states := bytes.Clone(live), 0
			instructions := singleStep(t, zones{z}, name, func() {
				if !bytes.Equal(last, live) {
					copy(last, live)
					states++
					e.verify(t, image(last).open(t), "state "+strconv.Itoa(states))
				}
			})
			t.Log(instructions, "instructions,", states, "states")
			must.Equal(t, states >= 3, true)
		})
	}
}

func singleStep(t *testing.T, zs zones, name string, afterEach func()) (instructions int) {
	runtime.LockOSThread() // the tracer is a thread
	defer runtime.UnlockOSThread()
	cmd := command("traced", name, zs, "GODEBUG=asyncpreemptoff=1", "GOGC=off")
	cmd.SysProcAttr = &syscall.SysProcAttr{Ptrace: true}
	if err := cmd.Start(); errors.Is(err, os.ErrPermission) && os.Getenv("CI") != "true" {
		t.Skip("ptrace is not allowed here")
	} else {
		must.OK(t, err)
	}
	defer func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	}()
	for pid, stepping := cmd.Process.Pid, false; ; {
		var status syscall.WaitStatus
		if _, err := syscall.Wait4(pid, &status, 0, nil); errors.Is(err, syscall.EINTR) {
			continue
		}
		must.Equal(t, status.Stopped(), true)
		switch stepping = stepping || status.StopSignal() == syscall.SIGUSR1; {
		case status.StopSignal() == syscall.SIGUSR2:
			return instructions
		case stepping:
			instructions++
			afterEach()
			must.OK(t, syscall.PtraceSingleStep(pid))
		default:
			must.OK(t, syscall.PtraceCont(pid, 0))
		}
	}
}

func cacheZones(t *testing.T) zones {
	events := zonetest.New(t, 64*kib)
	eventlog.Open(zonetest.Core(events)).StartReading() // so that writes are announced
	return zones{zonetest.New(t, mib), zonetest.New(t, 64*kib), zonetest.New(t, 64*kib), events}
}

func runCacheWrite(zs zones, what string) error {
	c, ctx := zs.cache(), context.Background()
	arm()
	switch what {
	case "Set":
		return c.Set(ctx, "k", "new")
	case "SetNotFound":
		return c.SetNotFound(ctx, "k")
	case "Delete":
		return c.Delete(ctx, "k")
	case "Invalidate":
		return c.Invalidate(ctx, "t")
	case "Expire":
		return c.Expire(ctx, "k")
	case "Compute":
		return must.Err(c.Compute(ctx, "k", func(string, bool) (string, error) { return "new", nil }))
	}
	return c.Purge(ctx)
}

func TestAKilledCacheWriterLeavesNoWorkerDisagreeingWithL2(t *testing.T) {
	t.Parallel()
	for _, what := range []string{"Set", "SetNotFound", "Delete", "Purge", "Invalidate", "Expire", "Compute"} {
		t.Run(what, func(t *testing.T) {
			t.Parallel()
			zs, ctx := cacheZones(t), t.Context()
			withL1, withoutL1 := zs.cache(), zs.cache(mlcache.LRUSize(0))
			for n, step := 1, "?"; step != ""; n++ {
				var tags []string
				if what == "Invalidate" {
					tags = []string{"t"}
				}
				must.OK(t, withL1.Set(ctx, "k", "old", mlcache.Tags(tags...)))
				step = runToItsFate(t, command("cache write", what, zs, killAt(n)))
				got, _, gotErr := withL1.Get(ctx, "k", nil)
				want, _, wantErr := withoutL1.Get(ctx, "k", nil)
				if got != want || !errors.Is(gotErr, wantErr) || step == "" && got == "old" {
					t.Fatalf("%s killed at %q: L1 has %q, %v; L2 has %q, %v", what, step, got, gotErr, want, wantErr)
				}
			}
		})
	}
}

func runOpen(_ zones, path string) error {
	awaitParent()
	arm()
	z, err := shm.Open(path, mib)
	if err == nil {
		_, err = z.Incr("openers", 1, 0)
	}
	return err
}

func runOpenWhenReady(zs zones, path string) error {
	fmt.Println("ready")
	return runOpen(zs, path)
}

func openers(t *testing.T, path string) int64 {
	z, err := shm.Open(path, mib)
	must.OK(t, err)
	defer z.Close()
	n, err := z.Incr("openers", 0, 0)
	must.OK(t, errors.Join(err, z.Check()))
	return n
}

func TestACreatorThatDiesHalfWayLeavesAFileThatOpens(t *testing.T) {
	t.Parallel()
	for n, step := 1, "?"; step != ""; n++ {
		path := filepath.Join(t.TempDir(), "zone")
		step = runToItsFate(t, command("open", path, nil, killAt(n)))
		if got := openers(t, path); got > 1 || step == "" && got != 1 {
			t.Fatalf("killed at %q: the counter is %d", step, got)
		}
	}
}

func TestRacingOpenersShareOneZone(t *testing.T) {
	t.Parallel()
	path := filepath.Join(t.TempDir(), "zone")
	creator := start(t, command("open", path, nil, stopAt("format: shard")))
	// An opener waits only so long for the creator, so all have started before the first of them opens.
	var others []*child
	for range 7 {
		others = append(others, start(t, command("open when ready", path, nil)))
	}
	for _, c := range others {
		c.expect("ready")
	}
	creator.proceed()
	creator.awaitStopped()
	for _, c := range others {
		c.proceed()
	}
	must.Eventually(t, "an opener has found the unfinished file", func() bool {
		return slices.ContainsFunc(others, func(c *child) bool { return c.hasOpen(path) })
	})
	creator.resume()
	for _, c := range append(others, creator) {
		must.OK(t, c.cmd.Wait())
	}
	must.Equal(t, openers(t, path), 8)
}
