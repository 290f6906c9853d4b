package mlcache

import (
	"context"
	"errors"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/mlcache/internal/loadctx"
)

// round is how the misses stand after one try to claim each. Those that it lacks are done.
type round[V any] struct {
	claimed   []*miss[V]
	blocked   []blocked[V]
	postponed []*miss[V] // to be tried in the next round
}

// leastBatch is how many keys a round may claim even if the lock zone has no room for their locks. It
// is small, since claims without a lock void each other when their keys share a guard.
const leastBatch = 256

// claimRound tries to claim each miss of the queue, and adds to those that were blocked before. When
// the lock zone fills it postpones the rest, so a batch of any size is loaded, each key once, in as
// many calls as that takes.
//
// A full lock zone must fail no read, so a round that has few claims goes on without locks. The
// exception is where many of the keys are blocked: it is then another batch of the same keys that has
// filled the zone, and with mayAwaitRoom the round ends, to wait for that one.
func claimRound[V any](ctx context.Context, queue []*miss[V], blockedBefore []blocked[V], mayAwaitRoom bool) round[V] {
	r := round[V]{blocked: blockedBefore}
	isOnlyMiss := len(queue)+len(blockedBefore) == 1
	for i, m := range queue {
		needsLock := len(r.claimed) >= leastBatch || mayAwaitRoom && len(r.blocked) >= leastBatch
		a := m.tryClaim(ctx, needsLock)
		if a.claimed {
			r.claimed = append(r.claimed, m)
			continue
		}
		// A leader that waits for one lock keeps its flight, and its followers wait behind it. In a
		// batch it must not: it may be waiting for another key, whose leader follows this one.
		keepsFlight := a.obstacle.exists() && isOnlyMiss && m.purpose != toRevalidate
		if !keepsFlight {
			m.finishFlight(verdict[V]{})
		}
		switch {
		case a.outcome.isSet():
			m.outcome = a.outcome
		case a.lockZoneFull:
			r.postponed = append(append(queue[i:], r.postponed...), r.leaveRoom()...)
			return r
		case !a.obstacle.exists():
			r.postponed = append(r.postponed, m)
		case m.purpose != toRevalidate:
			r.blocked = append(r.blocked, blocked[V]{m, a.obstacle})
		}
	}
	return r
}

// leaveRoom gives up a quarter of the claims that have filled the lock zone, so that other loads find
// room there while this one runs. It returns their misses.
func (r *round[V]) leaveRoom() []*miss[V] {
	keep := max(len(r.claimed)*3/4, min(len(r.claimed), leastBatch))
	givenUp := r.claimed[keep:]
	r.claimed = r.claimed[:keep]
	for _, m := range givenUp {
		m.finishFlight(verdict[V]{})
	}
	return givenUp
}

// attempt is what came of one try to claim a key. At most one field is set; with none, try again.
type attempt[V any] struct {
	claimed      bool // the miss leads a flight, which has the claim
	outcome      outcome[V]
	obstacle     obstacle[V]
	lockZoneFull bool
}

// tryClaim joins the key's flight and, as its leader, claims the key.
func (m *miss[V]) tryClaim(ctx context.Context, needsLock bool) attempt[V] {
	if o := m.withoutLoading(ctx); o.isSet() {
		return attempt[V]{outcome: o}
	}
	switch {
	case m.flight != nil:
	case m.purpose == toRefresh, m.awaited == l2.Private:
		// Nobody follows these. A Get that finds no value waits for a refresh's lock, as in another process.
		m.flight = newFlight[V](m.key.Name)
	default:
		f, leads := m.c.flights.join(m)
		if !leads {
			return attempt[V]{obstacle: obstacle[V]{flight: f}}
		}
		m.flight = f
	}
	if m.awaited == l2.Unstored || m.awaited == l2.Private || m.seen.heldUp {
		return m.recheck(nil)
	}
	claim, holder, err := m.c.l2.Lock(m.key, m.seen.Stamp, m.Times.LockExpiry)
	switch {
	case err == nil:
	case errors.Is(err, zone.ErrLocked):
		return attempt[V]{obstacle: obstacle[V]{lockHolder: holder}}
	case errors.Is(err, zone.ErrClosed):
		return attempt[V]{outcome: outcome[V]{err: err}}
	case errors.Is(err, zone.ErrNoMemory) && needsLock:
		return attempt[V]{lockZoneFull: true}
	case errors.Is(err, zone.ErrBusy) && (ctx.Err() != nil || m.softDeadline != 0 && m.c.l2.Now() >= m.softDeadline):
		return attempt[V]{outcome: m.outOfTime(ctx)}
	default:
		m.c.warn("loading without the lock", m.key.Name, err)
	}
	return m.recheck(claim)
}

// withoutLoading returns the outcome of a miss for which no load may be started or waited for.
func (m *miss[V]) withoutLoading(ctx context.Context) outcome[V] {
	if err := m.recentFailure(); err != nil {
		return outcome[V]{err: err}
	}
	if loadctx.ContextIsLoading(ctx, m.c.identity(), m.key.Name) {
		return outcome[V]{err: errOwnKey}
	}
	if loadctx.GoroutineIsLoading(m.c.identity(), m.key.Name) { // it could only time out, so it does at once
		return m.lastResort("a loader asked for its own key, serving the stale value", errWaitsForItself)
	}
	if err := ctx.Err(); err != nil {
		return m.giveUp(err)
	}
	return outcome[V]{}
}

// recheck makes sure that a key still needs loading, now that the leader has its lock or, with a nil
// claim, goes on without. A load or a purge may have ended since L2 was read.
func (m *miss[V]) recheck(claim *l2.Claim) attempt[V] {
	m.flight.claim.Store(claim)
	if o := m.reread(); o.isSet() {
		return attempt[V]{outcome: o}
	}
	if err := m.recentFailure(); err != nil {
		return attempt[V]{outcome: outcome[V]{err: err}}
	}
	if m.seen.rejected != nil {
		m.c.warn("loading again a value that the L1 serializer rejects", m.key.Name, m.seen.rejected)
	}
	if claim == nil {
		m.flight.claim.Store(m.c.l2.Unlocked(m.key, m.seen.Stamp, m.Times.LockExpiry))
		return attempt[V]{claimed: true}
	}
	purged := !m.seen.heldUp && m.seen.Stamp.Epoch != claim.Epoch()
	return attempt[V]{claimed: !purged}
}
