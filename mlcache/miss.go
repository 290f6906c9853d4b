package mlcache

import (
	"cmp"
	"context"
	"slices"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/zone"
)

// miss is a lookup that L1 and L2 could not answer, on its way to a loader.
//
// # The path
//
// Every load goes through [Cache.settle], whether it is for Get, GetBulk, GetMany, Refresh or a
// refresh in the background. settle repeats three steps until each of its misses has an outcome:
//
//  1. Claim (claim.go). Join this process's flight for the key. The first to come leads the flight and
//     the others follow it, so a process competes for a key only once. The leader takes the key's
//     lock in shared memory, which gives it the claim: the right to store one load's result.
//  2. Load (load.go). Call the loader once for all the keys that were claimed. Store each result if
//     its claim still stands (store.go), and finish the flight. That gives the followers the outcome,
//     and releases the lock, which wakes the other processes. With a remote level, first ask that
//     for the keys (remote.go).
//  3. Wait (wait.go). Sleep until the flight or the lock that was in the way is gone, and take its
//     answer. If it left none, go back to step 1.
//
// Nobody holds a lock while waiting, so batches that overlap cannot deadlock.
//
// # The races
//
// Time runs from left to right. A, B and C may be in one process or in several.
//
// A load ends just before the claim. So a leader reads L2 again once it has the lock:
//
//	A: loads ....... stores v1, unlocks
//	B:    L2 is empty                    locks, reads L2 again: v1, and no second load
//
// A write comes during a load. The writer breaks the lock, and the loader checks the lock before it
// stores. Both hold the key's guard meanwhile, so one of them is first:
//
//	A: locks, loader reads v1 .......................... lock is broken: returns v1, stores nothing
//	B:                        origin := v2, Delete
//
// A caller comes after such a write. It must not be given v1, so it follows a flight only while that
// flight's claim stands, and otherwise starts another:
//
//	A: locks, loader reads v1 ................................................ returns v1
//	B:                        origin := v2, Delete
//	C:                                             A's claim is void: locks, loads v2, stores it
//
// The loader's caller gives up, or its process is killed. Neither says anything about the backend, so
// a waiter takes over, and the others give the new load the whole of LockTimeout. The kernel tells a
// dead holder from a slow one, so nobody waits for the lease to end:
//
//	A: locks, loads .... cancelled or killed
//	B:     waits ........................... locks, loads ...... stores v1
//	C:     waits ........................... waits anew .................. reads v1
//
// A tag is invalidated during a load. That breaks no lock, since the loader may not have named the tag
// yet. Instead the result is checked when it is there: it is not stored, and of the followers only
// those who came before the invalidation take it:
//
//	A: locks, loader reads v1 ......................... names the tag: returns v1, stores nothing
//	B:                        origin := v2, Invalidate
//	C:                                         follows .............. v1 is void: locks, loads v2, stores it
//
// A load outlasts its lease, LockExpiry. Another may then start beside it. The first to end is stored
// and voids the other's claim:
//
//	A: locks, loads ....... lease ends ................ stores v1
//	B:     waits ..................... locks, loads .............. void: returns v2, stores nothing
type miss[V any] struct {
	lookup[V]
	purpose purpose
	// replaces is, under RefreshAhead, the write ID of the live entry that the load is to replace.
	replaces uint64
	// arrivedAt is the tag clock at some moment of the call. A load that began no earlier is new enough for it.
	arrivedAt uint64
	// softDeadline is when the miss settles for the expired entry, under SoftTimeout, or else 0.
	softDeadline int64
	isLoadOwed   bool            // it has settled for that before its load could start
	aside        <-chan struct{} // closed when the load that it left in the background has ended; nil if there is none

	kept l2.Tags // of a copy that the remote level had, and that lacked one of the call's

	flight *flight[V] // the one that this miss leads, or nil
	// awaited is how the last load that it waited for ended. After one that was not stored there is no use
	// in taking turns with other processes, and after a private one none in joining other callers at all.
	awaited l2.Ending
	wait    waitLimit

	outcome   outcome[V] // set by settle
	isPrivate bool       // that is from a loader that called NoStore
	result    *l2.Record // what its own loader gave, if that is meant to be stored
}

// newMiss copies the call's tags, since a load may outlive the call.
func newMiss[V any](l lookup[V], why purpose) *miss[V] {
	l.Tags = cloneAll(l.Tags)
	m := &miss[V]{lookup: l, purpose: why, arrivedAt: l.c.l2.TagClock()}
	if l.IsAlone {
		m.awaited = l2.Private
	}
	return m
}

// purpose is why a key is being loaded.
type purpose uint8

const (
	toAnswer     purpose = iota // a caller needs a value, and any load's will do
	toRefresh                   // a caller needs this very load, whatever L2 has
	toRevalidate                // the load is in the background, and the caller can do without it
)

// fromL3 gives each miss its outcome: at once where a stale one may be served, and otherwise from a loader.
func (c *Cache[V]) fromL3(ctx context.Context, misses []*miss[V], load eitherLoader[V]) {
	var answered, unanswered []*miss[V]
	for _, m := range misses {
		if m.answerAtOnce(ctx) {
			answered = append(answered, m)
		} else {
			unanswered = append(unanswered, m)
		}
	}
	c.revalidate(ctx, answered, load)
	c.settle(ctx, unanswered, load)
	for _, m := range unanswered {
		m.passOnPrivacy(ctx)
	}
	c.revalidate(ctx, slices.DeleteFunc(unanswered, func(m *miss[V]) bool { return !m.isLoadOwed }), load)
}

// answerAtOnce reports whether the caller can do without the miss's load: it is given the expired entry, or
// the miss is from dueForRefresh. If the caller can do without it after a while, that sets the soft deadline.
func (m *miss[V]) answerAtOnce(ctx context.Context) bool {
	if m.purpose == toRevalidate {
		return true
	}
	stale, limit := m.staleWhileRevalidating(), m.Times.SoftTimeout
	switch {
	case !stale.isSet() && (limit == 0 || !m.stale().isSet()), !m.c.mayOutlive(ctx):
	case stale.isSet():
		m.outcome = stale
	default:
		m.softDeadline = later(m.c.l2.Now(), limit)
	}
	return m.outcome.isSet()
}

// settle claims, loads and waits until each miss has its outcome. The misses have different keys.
func (c *Cache[V]) settle(ctx context.Context, misses []*miss[V], load eitherLoader[V]) {
	if len(misses) == 0 {
		return
	}
	defer zone.SetPatience(zone.SetPatience(patienceOf(ctx, misses)))
	defer finishAfterGoexit(misses)
	var toAwait []blocked[V]
	hasWaited, hasTimedOut := false, false
	for queue := slices.Clip(misses); len(queue) > 0; {
		round := claimRound(ctx, queue, toAwait, !hasTimedOut)
		if allHaveSoftDeadlines(round.claimed) {
			c.loadAside(ctx, round.claimed, load)
		} else {
			c.fetchOrLoad(ctx, round.claimed, load)
		}
		queue, toAwait = round.postponed, round.blocked
		// A large batch does all the loading that it can before it waits for anybody.
		if len(toAwait) == 0 || len(queue) > 0 && len(round.claimed) >= leastBatch {
			continue
		}
		blockedAt := c.l2.Now()
		for _, b := range toAwait {
			b.startWaiting(blockedAt)
		}
		if !hasWaited {
			c.counters.Waits.Add(1)
		}
		queue = append(queue, c.awaitAll(ctx, toAwait, blockedAt)...)
		hasWaited, hasTimedOut = true, hasTimedOut || c.l2.Now() >= toAwait[0].wait.deadline
		toAwait = nil
	}
}

// patienceOf is how long the misses wait for a process that is paused inside a zone.
func patienceOf[V any](ctx context.Context, misses []*miss[V]) zone.Patience {
	if !allHaveSoftDeadlines(misses) {
		return zone.Patience{Context: ctx}
	}
	return zone.Patience{Context: ctx, Until: misses[0].softDeadline}
}

func allHaveSoftDeadlines[V any](misses []*miss[V]) bool {
	return len(misses) > 0 && !slices.ContainsFunc(misses, func(m *miss[V]) bool { return m.softDeadline == 0 })
}

// finishAfterGoexit, deferred, finishes the flights that are left if the user's code called runtime.Goexit.
func finishAfterGoexit[V any](misses []*miss[V]) {
	for _, m := range misses {
		m.finishFlight(verdict[V]{shared: outcome[V]{err: errGoexit}})
	}
}

// traceWait tells the tracer, if there is one, that the misses begin to wait. Call end once they have stopped.
func (c *Cache[V]) traceWait(ctx context.Context, misses []*miss[V]) (end func()) {
	if c.tracer == nil {
		return func() {}
	}
	endSpan := c.tracer.Wait(ctx, c.name, keysOf(misses))
	return func() {
		var first error
		for _, m := range misses {
			first = cmp.Or(first, m.outcome.err)
		}
		endSpan(first)
	}
}

func keysOf[V any](misses []*miss[V]) []string {
	keys := make([]string, len(misses))
	for i, m := range misses {
		keys[i] = m.key.Name
	}
	return keys
}

// reread looks whether L2 has come to hold the answer. A refresh takes no answer from there.
func (m *miss[V]) reread() outcome[V] {
	if m.purpose == toRefresh {
		return outcome[V]{err: m.c.l2.Read(m.key, zone.Quiet, &m.seen.Reading)}
	}
	if m.seen.heldUp {
		return outcome[V]{} // once is enough to wait for a paused process
	}
	if seen := &m.seen; seen.Found && !seen.Live && seen.Stamp.Valid() && seen.TagStamp.Valid() {
		return outcome[V]{} // the expired entry is unchanged, and a paused process must not hide it
	}
	if m.Times.SoftTimeout != 0 {
		// The miss may have nothing to fall back on now, and then waits like any other.
		zone.SetPatience(zone.Patience{Context: zone.CurrentPatience().Context})
	}
	// Another caller may have just put the answer in L1, and decoding it again would be waste.
	o := m.readL2(m.c.inL1(m.key.Name), nil, 0)
	if o.item != nil && o.item.proof == m.replaces && m.replaces != 0 {
		return outcome[V]{}
	}
	if o.item != nil {
		o.level = L2
	}
	return o
}
