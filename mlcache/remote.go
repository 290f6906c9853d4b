package mlcache

import (
	"context"
	"slices"
	"time"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/l2/remote"
)

const (
	// A host that waits for another's load asks again after a quarter of the time that it has waited,
	// within these bounds.
	minRemotePause = time.Millisecond
	maxRemotePause = 100 * time.Millisecond

	// maxLoadsAwaited is how many loads in a row a miss waits for. The second takes over from a host that
	// died or gave up. If that leaves no copy either, the result is probably an error, too large or not
	// to be stored, and the hosts had better load side by side than each in turn.
	maxLoadsAwaited = 2

	// maxDrift is more than the round trips to Redis add to a copy's deadline.
	maxDrift = 2 * time.Second
)

// remoteMiss is a claimed miss on its way through the remote level.
//
// Among hosts, the lease in Redis does what the key's lock does among processes. Only the miss that has
// the host's claim asks for it, and keeps the claim meanwhile. So to the rest of the host a fetch is
// one more load: others wait for it, and a write overtakes it.
type remoteMiss[V any] struct {
	*miss[V]
	unwanted remote.Ticket // a copy that it has seen and cannot use

	awaited      remote.Ticket // the load on another host that it is waiting for
	awaitedSince int64
	loadsAwaited int
}

// fetchOrLoad is loadClaimed that, with a remote level, loads only what no host has a copy of or is
// loading. Like settle, it does all the loading that it can before it waits, so it holds no lease while
// it waits for one.
func (c *Cache[V]) fetchOrLoad(ctx context.Context, claimed []*miss[V], load eitherLoader[V]) {
	// After a private result, the lease would only make this host's callers wait for each other.
	if c.remote == nil || !slices.ContainsFunc(claimed, func(m *miss[V]) bool { return m.awaited != l2.Private }) {
		c.loadClaimed(ctx, claimed, load)
		return
	}
	pending := make([]*remoteMiss[V], len(claimed))
	for i, m := range claimed {
		pending[i] = &remoteMiss[V]{miss: m}
	}
	for start := time.Now(); len(pending) > 0; {
		var r remoteRound[V]
		r.ask(ctx, pending)
		// At once, so that these keys go to the loader in the same call as the others.
		rejected := r.rejected
		r.rejected = nil
		r.ask(ctx, rejected)
		for _, m := range r.rejected {
			r.toLoad = append(r.toLoad, m.miss)
		}
		c.loadAndShare(ctx, r.toLoad, r.leases, load)
		pending = r.waiting
		if len(pending) > 0 && len(r.toLoad) == 0 {
			select {
			case <-time.After(min(max(time.Since(start)/4, minRemotePause), maxRemotePause)):
			case <-ctx.Done():
			}
		}
	}
}

// remoteRound sorts misses by the remote level's answers. Those that it lacks have their outcome.
type remoteRound[V any] struct {
	toLoad   []*miss[V]
	leases   []remote.Lease // of some of toLoad
	waiting  []*remoteMiss[V]
	rejected []*remoteMiss[V] // were given a copy that they cannot use
}

func (r *remoteRound[V]) ask(ctx context.Context, misses []*remoteMiss[V]) {
	if len(misses) == 0 {
		return
	}
	questions := make([]remote.Question, len(misses))
	for i, m := range misses {
		questions[i] = remote.Question{Key: m.key.Name, Unwanted: m.unwanted, Seize: m.purpose == toRefresh}
	}
	for i, a := range misses[0].c.remote.Ask(ctx, questions) {
		r.classify(ctx, misses[i], a)
	}
}

func (r *remoteRound[V]) classify(ctx context.Context, m *remoteMiss[V], a remote.Answer) {
	switch {
	case a.Kind == remote.Found, a.Kind == remote.Damaged:
		if v, isUsable := m.adopt(a); isUsable {
			m.end(v)
			return
		}
		m.unwanted, r.rejected = a.Ticket, append(r.rejected, m)
	case a.Kind == remote.Leased:
		r.toLoad, r.leases = append(r.toLoad, m.miss), append(r.leases, remote.Lease{Key: m.key.Name, Ticket: a.Ticket})
	case ctx.Err() != nil:
		m.end(verdict[V]{own: m.giveUp(ctx.Err())})
	case a.Kind == remote.Busy:
		r.await(m, a.Ticket)
	default:
		if m.purpose == toRefresh {
			// The older copy is still in Redis, and must not come back once this result has left L2.
			m.c.remote.Void(l2.Event{Expire: true, Key: m.key.Name})
		}
		r.toLoad = append(r.toLoad, m.miss)
	}
}

// await sorts a miss whose key another host is loading. Each such load is given the whole of LockTimeout.
func (r *remoteRound[V]) await(m *remoteMiss[V], load remote.Ticket) {
	now := m.c.l2.Now()
	if m.loadsAwaited == 0 {
		m.c.counters.RemoteWaits.Add(1)
	}
	if load != m.awaited {
		m.awaited, m.awaitedSince, m.loadsAwaited = load, now, m.loadsAwaited+1
	}
	switch {
	case m.loadsAwaited > maxLoadsAwaited:
		r.toLoad = append(r.toLoad, m.miss)
	case m.purpose == toAnswer && now >= later(m.awaitedSince, m.Times.LockTimeout):
		m.end(verdict[V]{own: m.timeOut()})
	default:
		r.waiting = append(r.waiting, m)
	}
}

func (m *remoteMiss[V]) end(v verdict[V]) {
	m.outcome = v.own
	m.finishFlight(v)
}

// adopt keeps a copy as if a loader had given it, with the time that it has left.
func (m *remoteMiss[V]) adopt(a remote.Answer) (_ verdict[V], isUsable bool) {
	if a.Kind == remote.Damaged {
		m.c.counters.RemoteRejected.Add(1)
		return verdict[V]{}, false
	}
	c := a.Copy
	r := &l2.Record{WriteID: l2.NewWriteID(), Value: c.Value, Shape: c.Shape, Raw: c.Raw, NotFound: c.NotFound, Keep: m.Times.UsesStale()}
	if c.Life != 0 {
		r.Deadline, r.Lifetime = m.c.l2.Zone().Deadline(max(time.Until(c.Expires), 1)), l2.NewLifetime(c.Life)
		if m.isNoNewer(r.Deadline, c.Life) {
			return verdict[V]{}, false
		}
	}
	tags, err := l2.NewTags(c.Tags...)
	r.Tags, r.Composite = tags, c.Composite
	it := m.itemLeavingIntact(*r)
	if it == nil || err != nil {
		m.c.counters.RemoteRejected.Add(1)
		return verdict[V]{}, false
	}
	if !tags.HasAll(m.Tags) { // see lacksTags
		m.kept = tags
		return verdict[V]{}, false
	}
	r.Keep = r.Keep || m.c.rules != nil && m.c.staleFor(it) > 0
	return m.keep(r, it, tags, true, Remote), true
}

// isNoNewer reports whether a copy would end about when the entry that this miss is to replace does.
// It is then that same entry, whose deadline has moved a little on its way through Redis.
func (m *remoteMiss[V]) isNoNewer(deadline int64, life time.Duration) bool {
	replaces := m.seen.Found && (!m.seen.Live || m.replaces != 0)
	return replaces && deadline <= later(m.seen.Deadline, min(life/10, maxDrift))
}

// loadAndShare is loadClaimed that keeps the leases alive meanwhile, and then leaves copies. It offers
// one even if a write on this host has overtaken the load, since only Redis knows which came first.
func (c *Cache[V]) loadAndShare(ctx context.Context, misses []*miss[V], leases []remote.Lease, load eitherLoader[V]) {
	if len(leases) == 0 {
		c.loadClaimed(ctx, misses, load)
		return
	}
	copies := make(map[string]remote.Copy, len(leases))
	finish := c.remote.Hold(leases, misses[0].Times.LockExpiry)
	defer finish(copies)
	c.loadClaimed(ctx, misses, load)
	for _, m := range misses {
		if m.result != nil {
			copies[m.key.Name] = c.toCopy(m.result)
		}
	}
}

func (c *Cache[V]) toCopy(r *l2.Record) remote.Copy {
	shared := remote.Copy{Value: r.Value, Shape: r.Shape, Raw: r.Raw, NotFound: r.NotFound, Composite: r.Composite, Tags: r.Tags.Names()}
	if r.Deadline != 0 {
		shared.Life = max(time.Duration(r.Deadline-c.l2.Now()), 1)
		shared.Expires = time.Now().Add(shared.Life)
	}
	return shared
}
