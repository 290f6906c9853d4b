package lifecycle

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/internal/testutil/must"
)

// recorded returns a runtime that is ready for Setup, and its log.
func recorded(t *testing.T, conf string) (*Runtime, *must.Buffer) {
	cfg, err := config.Parse(conf, ".")
	if err != nil {
		t.Fatal(err)
	}
	zones, err := resource.OpenZones(cfg, nil)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(zones.Close)
	cfg.ForTest()
	log := new(must.Buffer)
	return New(Env{
		Conf: cfg, Count: 1, Generation: 1, Zones: zones.ByName(), Board: metrics.Detached(),
		Logs: resource.Logs{Log: slog.New(slog.NewTextHandler(log, nil))},
	}), log
}

func startedRuntime(t *testing.T, conf string) (*Runtime, *must.Buffer) {
	r, log := recorded(t, conf)
	if err := r.Setup(func(*Runtime) error { return nil }); err != nil {
		t.Fatal(err)
	}
	r.Start(nil)
	return r, log
}

func TestADrainWaitsForCallsThatBeginDuringIt(t *testing.T) {
	r, log := startedRuntime(t, "worker_shutdown_timeout 1h;")
	var links atomic.Int32
	var chain func(context.Context) error
	chain = func(ctx context.Context) error {
		<-r.Draining()
		time.Sleep(time.Millisecond)
		if links.Add(1)%50 != 0 {
			r.Go(chain)
		}
		return ctx.Err()
	}
	r.Go(chain)
	r.OnExit(func() {
		must.Equal(t, links.Load(), 50)
		r.Go(chain)
	})
	r.Drain()
	must.Equal(t, r.Finish(), true)
	must.Equal(t, links.Load(), 100)
	must.Equal(t, log.String(), "")

	r.Go(succeed)
	must.Say(t, log.String(), "the worker's exit cut a call of w.Go short")
}

func failing(context.Context) error   { return errors.New("it broke") }
func panicking(context.Context) error { panic("it blew up") }
func exiting(context.Context) error   { runtime.Goexit(); return nil }

func TestACallsFailureIsLoggedByName(t *testing.T) {
	r, log := recorded(t, "")
	r.Go(failing)
	r.Go(panicking)
	r.Go(exiting)
	r.waitForGo(t.Context())
	for _, want := range []string{`.failing error="it broke"`, `.panicking error="panic: it blew up`, `.exiting error="runtime.Goexit`} {
		must.Say(t, log.String(), want)
	}
}

func TestThousandsOfCallsThatAreCutShortFillNoLog(t *testing.T) {
	r, log := startedRuntime(t, "worker_shutdown_timeout 10ms;")
	for range 3000 {
		r.Go(func(ctx context.Context) error {
			<-ctx.Done()
			return fmt.Errorf("in other words: %s", ctx.Err().Error())
		})
	}
	r.Drain()
	r.Finish()
	r.waitForGo(t.Context())
	must.Say(t, log.String(), "worker_shutdown_timeout cut a call of w.Go short")
	must.Say(t, log.String(), "calls=3000")
	must.Equal(t, strings.Count(log.String(), "\n"), 1+maxLateRecords)
}

func TestFinishReportsACallThatStillRuns(t *testing.T) {
	for _, fromHook := range []bool{false, true} {
		r, log := startedRuntime(t, "worker_shutdown_timeout 10ms;")
		begin := func() { r.Go(func(context.Context) error { <-t.Context().Done(); return nil }) }
		if fromHook {
			r.OnExit(begin)
		} else {
			begin()
		}
		r.Drain()
		must.Equal(t, r.Finish(), false)
		must.Say(t, log.String(), "worker_shutdown_timeout cut a call of w.Go short")
	}
}

func TestASetupThatIsCalledOffLogsItsCalls(t *testing.T) {
	r, log := recorded(t, "worker_shutdown_timeout 1h;")
	r.Go(func(ctx context.Context) error { <-ctx.Done(); return nil })
	r.Drain()
	r.Finish()
	must.Say(t, log.String(), "a stop before the worker served cut a call of w.Go short")
}

func TestAnErrorThatPanicsIsLoggedAsAPanic(t *testing.T) {
	r, log := recorded(t, "")
	r.Go(func(context.Context) error { return (*url.Error)(nil) })
	r.waitForGo(t.Context())
	must.Say(t, log.String(), "a call of w.Go failed", "panic: ", "url.(*Error).Unwrap")
}

func TestAJobsErrorThatPanicsIsAPanicOfTheJob(t *testing.T) {
	r, _ := recorded(t, "")
	r.Drain()
	_, err := r.runJob(r.env.Log, func(context.Context) error { return (*url.Error)(nil) }, func() {})
	must.Say(t, err.Error(), "panic: ", "url.(*Error).")
}

func TestACallThatBeginsAsTheLastOneEndsIsNotCutShort(t *testing.T) {
	log := new(must.Buffer)
	set := newCalls(t.Context(), slog.New(slog.NewTextHandler(log, nil)))
	ctx := set.ctx
	last, next := call{cache: "last"}, call{cache: "next"}
	isAwaited := func() bool {
		set.mu.Lock()
		defer set.mu.Unlock()
		return set.idle != nil || set.ended
	}
	set.join(last, false)
	go set.endWhenIdle(time.Hour, "the test")
	must.Eventually(t, "the drain to wait", isAwaited)

	// This is what the drain finds if next joins before it has woken.
	set.mu.Lock()
	close(set.idle)
	set.idle, set.running = nil, map[call]int{next: 1}
	set.mu.Unlock()
	must.Eventually(t, "the drain to look again", isAwaited)
	must.OK(t, ctx.Err())

	set.leave(next)
	must.Receive(t, ctx.Done())
	must.Equal(t, log.String(), "")
}
