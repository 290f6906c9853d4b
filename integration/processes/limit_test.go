//go:build linux && !prong_portable

package processes

import (
	"bytes"
	"errors"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/edsrzf/mmap-go"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/shm"
	"github.com/prong/prong/worker/limit"
)

var sevenAYear = limit.Rate{N: 7, Per: 365 * 24 * time.Hour}

func limiterIn(z *shm.Zone) *limit.Limiter {
	l, err := limit.New(z, "api")
	if err != nil {
		panic(err)
	}
	return l
}

func init() {
	began := sys.Now()
	scenarios["limit"] = scenario{write: func(z *shm.Zone) error {
		// Reading the real clock starts again at each tick, which is too often for a process that is single-stepped.
		zonetest.Core(z).SetClock(func() int64 { return began })
		l := limiterIn(z)
		err := errors.Join(must.Err(l.Allow("known", sevenAYear)), must.Err(l.Allow("new", sevenAYear)))
		first, firstErr := l.Acquire("busy", 10)
		second, secondErr := l.Acquire("busy", 10)
		first.Release()
		second.Release()
		return errors.Join(err, firstErr, secondErr)
	}}
}

// The writer forgets a key for a newcomer, and finds the cells of a key's slots taken by two others.
func TestALimitersProcessMayDieAfterAnyInstruction(t *testing.T) {
	t.Parallel()
	if runtime.GOARCH != "amd64" {
		t.Skip("single-stepping never gets through an exclusive load and store")
	}
	z := zonetest.New(t, shm.MinSize)
	empty, err := z.Stats()
	must.OK(t, err)
	for range 2 {
		must.OK(t, must.Err(limiterIn(zonetest.Attach(t, z)).Acquire("busy", 10)))
	}
	must.OK(t, must.Err(limiterIn(z).AllowN("known", sevenAYear, 4)))
	for i := range 200 {
		must.OK(t, must.Err(limiterIn(z).Allow(strconv.Itoa(i), sevenAYear)))
	}
	live, err := mmap.Map(z.File(), mmap.RDONLY, 0)
	must.OK(t, err)
	defer func() { must.OK(t, live.Unmap()) }()

	last, seen := bytes.Clone(live), map[int]bool{}
	instructions := singleStep(t, zones{z}, "limit", func() {
		if bytes.Equal(last, live) {
			return
		}
		copy(last, live)
		survivor := image(last).open(t)
		defer survivor.Close()
		l := limiterIn(survivor)
		v, err := l.AllowN("known", sevenAYear, 0)
		seen[v.Remaining] = true
		slot, slotErr := l.Acquire("busy", 1)
		slot.Release()
		must.OK(t, errors.Join(err, slotErr, survivor.Check(), survivor.FlushAll()))
		st, err := survivor.Stats()
		must.OK(t, err)
		must.Equal(t, st.Free, empty.Free)
	})
	t.Log(instructions, "instructions")
	must.Equal(t, len(seen) == 2 && seen[3] && seen[2], true)

	t.Log("the two others hold their slots as before")
	must.Is(t, must.Err(limiterIn(z).Acquire("busy", 2)), limit.ErrFull)
	must.OK(t, must.Err(limiterIn(z).Acquire("busy", 3)))
}

func TestASlotThatAPausedProcessKeptFromBeingReleasedIsReleasedLater(t *testing.T) {
	t.Parallel()
	z := zonetest.New(t, 64*kib) // one shard
	impatient := zonetest.Attach(t, z)
	new(zonetest.Clock).DriveFast(impatient)
	slot, err := limiterIn(impatient).Acquire("k", 1)
	must.OK(t, err)

	paused := start(t, command("scenario", "insert", zones{z}, stopAt("shard: locked")))
	paused.awaitStopped()
	must.Is(t, must.Err(limiterIn(impatient).Allow("k", sevenAYear)), shm.ErrBusy)
	slot.Release()
	paused.resume()
	must.Eventually(t, "the slot's release", func() bool { return must.Err(limiterIn(z).Acquire("k", 1)) == nil })
}
