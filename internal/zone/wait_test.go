package zone

import (
	"sync/atomic"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
)

// twoHandles share a zone. The second has a clock that moves on by a step whenever it is read.
func twoHandles(t *testing.T, step time.Duration) (z, waiter *Zone) {
	z, err := New("z", 1<<20)
	must.OK(t, err)
	waiter, err = z.NewHandle()
	must.OK(t, err)
	t.Cleanup(func() { _, _ = z.Close(), waiter.Close() })
	var now atomic.Int64
	waiter.SetClock(func() int64 { return now.Add(int64(step)) })
	return z, waiter
}

func TestTheReleaseOfAnotherLockDoesNotEndAWait(t *testing.T) {
	z, waiter := twoHandles(t, time.Millisecond)
	wanted, other := z.Key(Locks, "wanted"), z.Key(Locks, "o")
	for releaseWordOf(other) != releaseWordOf(wanted) {
		other = z.Key(Locks, other.Name+"o")
	}
	var lease Lease
	var holder Holder
	for _, k := range []Key{other, wanted} {
		held, _, err := z.TryLock(k, 0)
		must.OK(t, err)
		_, holder, err = waiter.TryLock(k, 0)
		if must.Is(t, err, ErrLocked); k == other {
			lease = held
		}
	}
	must.OK(t, lease.Unlock())
	until := waiter.Deadline(3 * time.Millisecond)
	holder.Wait(nil, until)
	must.Equal(t, waiter.Now() > until, true)
}

// A writer of a cache is paused with a guard and a shard, and perhaps a lane and the gate.
func TestEachMutexOfAPausedWriterIsWaitedForOnce(t *testing.T) {
	z, waiter := twoHandles(t, time.Second)
	must.OK(t, must.Err(z.acquire(&z.guards[0])))
	must.OK(t, must.Err(z.acquire(&z.shards[0].hdr.mu)))
	for _, first := range []bool{true, false} {
		for _, m := range []*mutex{&waiter.guards[0], &waiter.shards[0].hdr.mu} {
			before := waiter.Now()
			must.Is(t, must.Err(waiter.acquire(m)), ErrBusy)
			must.Equal(t, time.Duration(waiter.Now()-before) >= busyAfter, first)
		}
	}
}

func TestALockThatCannotBeReadMayBeHeld(t *testing.T) {
	z, reader := twoHandles(t, time.Second)
	k := z.Key(testLocks, "k")
	must.Equal(t, reader.MayBeHeld(k), false)
	must.OK(t, must.Err(z.acquire(&z.shardOf(k.hash).hdr.mu)))
	must.Equal(t, reader.MayBeHeld(k), true)
}
