package lifecycle

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/shm"
)

func stateZone(t *testing.T) *shm.Zone {
	state, err := shm.New("state", 1<<20)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { state.Close() })
	return state
}

func peer(state *shm.Zone, generation uint64) *Runtime {
	return New(Env{Conf: new(config.Config), Generation: generation, Zones: map[string]*zone.Zone{config.JobsZone: zonetest.Core(state)}, Logs: resource.Logs{Log: slog.New(slog.DiscardHandler)}})
}

func succeed(context.Context) error { return nil }

func TestAFailedOnceIsEverybodysOutcome(t *testing.T) {
	state, broke := stateZone(t), errors.New("it broke")
	if err := peer(state, 1).Once("a", func(context.Context) error { return broke }); !errors.Is(err, broke) {
		t.Errorf("the runner got %v", err)
	}
	if err := peer(state, 1).Once("a", succeed); err == nil || err.Error() != `once "a": it broke` {
		t.Errorf("its peer got %v", err)
	}
	if err := peer(state, 2).Once("a", succeed); err != nil {
		t.Errorf("the next generation got %v", err)
	}
}

func TestAWaiterTakesOverTheOnceOfAStoppedWorker(t *testing.T) {
	state := stateZone(t)
	first, running, stopped := peer(state, 1), make(chan struct{}), make(chan error)
	go func() {
		stopped <- first.Once("a", func(ctx context.Context) error {
			close(running)
			<-ctx.Done()
			return ctx.Err()
		})
	}()
	<-running
	go first.Drain()
	ran := false
	if err := peer(state, 1).Once("a", func(context.Context) error { ran = true; return nil }); err != nil || !ran {
		t.Errorf("ran: %v, %v", ran, err)
	}
	if err := <-stopped; !errors.Is(err, context.Canceled) {
		t.Errorf("the stopped worker got %v", err)
	}
}

// Another release reads these after a reload, so they must never change.
func TestTheStateZonesFormatAndItsUpkeep(t *testing.T) {
	state := stateZone(t)
	for _, generation := range []uint64{9, 10, 11} {
		r := peer(state, generation)
		if err := r.Once("7/up", succeed); err != nil {
			t.Fatal(err)
		}
		if generation == 10 {
			_ = r.Once("down", func(context.Context) error { return errors.New("why") })
		}
	}
	if _, err := sinceLastRun(state, "every1/job"); err != nil {
		t.Fatal(err)
	}
	peer(state, 10).forgetOldOnces()
	var got []string
	for key, err := range state.Keys() {
		if err != nil {
			t.Fatal(err)
		}
		value, _ := state.Get(key)
		if _, err := strconv.Atoi(string(value)); err == nil {
			value = []byte("NUMBER")
		}
		got = append(got, key+"="+string(value))
	}
	slices.Sort(got)
	if want := "every1/job=NUMBER once1/10/7/up=ok once1/10/down=failed why once1/11/7/up=ok"; strings.Join(got, " ") != want {
		t.Errorf("got %q, want %s", got, want)
	}
}

func TestALateRunKeepsTheScheduleAndMissedOnesAreDropped(t *testing.T) {
	state := stateZone(t)
	for _, c := range []struct {
		lastRun, nextRun time.Duration
		runs             int
	}{
		{20 * time.Minute, 40 * time.Minute, 0},
		{70 * time.Minute, 50 * time.Minute, 1},
		{10 * time.Hour, time.Hour, 1},
	} {
		if err := state.Set("every1/job", encodeTime(hostClock()-c.lastRun), 0); err != nil {
			t.Fatal(err)
		}
		runs, wait := 0, time.Duration(0)
		for range 3 {
			var err error
			if wait, err = peer(state, 1).sharedTimer("job", time.Hour, func(context.Context) error { runs++; return nil }).takeTurn(); err != nil {
				t.Fatal(err)
			}
		}
		if runs != c.runs || wait.Round(time.Minute) != c.nextRun {
			t.Errorf("%v after a run: %d runs, and the next in %v", c.lastRun, runs, wait)
		}
	}
}

func TestARunThatIsOwedIsMadeOnceAndLeavesTheScheduleAlone(t *testing.T) {
	// Another release reads these notes after a reload.
	for note, wantRuns := range map[string]int{"0": 1, "2": 1, "3": 0} {
		state, runs := stateZone(t), 0
		must.OK(t, state.Set("every1/job", encodeTime(hostClock()-20*time.Minute), 0))
		must.OK(t, state.Set("owed1/job", []byte(note), 0))
		timer := peer(state, 1).sharedTimer("job", time.Hour, func(context.Context) error { runs++; return errors.New("a failure is an end") })
		must.OK(t, must.Err(timer.takeTurn()))
		wait, err := timer.takeTurn()
		must.OK(t, err)
		must.Equal(t, runs, wantRuns)
		must.Equal(t, wait.Round(time.Minute), 40*time.Minute)
	}
}

func TestARunThatGivesWayToADrainIsStillOwed(t *testing.T) {
	for result, wantNote := range map[error]string{nil: "", context.Canceled: "0"} {
		state := stateZone(t)
		must.OK(t, state.Set("every1/job", encodeTime(hostClock()-time.Hour), 0))
		r := peer(state, 1)
		r.serving = []service{} // it serves, though its conf has no server
		must.OK(t, must.Err(r.sharedTimer("job", time.Hour, func(context.Context) error {
			r.Drain()
			return result
		}).takeTurn()))
		note, _ := state.Get("owed1/job")
		must.Equal(t, string(note), wantNote)
	}
}

func TestNoOnceBeginsInADrainAndOneThatIsRunningCounts(t *testing.T) {
	state := stateZone(t)
	r := peer(state, 1)
	r.env.Conf.WorkerShutdownTimeout = time.Hour
	never := func(context.Context) error { t.Error("it ran"); return nil }
	must.OK(t, r.Once("a", func(ctx context.Context) error {
		if !r.Drain() || !errors.Is(r.Once("b", never), context.Canceled) {
			t.Error("the drain has no work, or lets more begin")
		}
		return ctx.Err()
	}))
	must.Receive(t, r.Context().Done())
	must.OK(t, peer(state, 1).Once("a", never))
}
