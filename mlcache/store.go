package mlcache

import (
	"errors"
	"time"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/mlcache/internal/loadctx"
)

// This file has the ways in which a load's result is kept. Each needs the claim of the miss's flight,
// and keeps nothing if a write has overtaken the load.

// accept keeps the loader's value or not-found, where it can and should be kept.
func (m *miss[V]) accept(value V, notFound bool, said *loadctx.Said) verdict[V] {
	tags, tagsErr := m.tagsOf(said)
	if tagsErr != nil && !errors.Is(tagsErr, loadctx.ErrUntraceable) {
		return m.shareFailure(tagsErr, said)
	}
	r, it, err := m.c.prepare(m.key.Name, value, notFound, &m.settings)
	if err != nil {
		return m.shareFailure(err, said)
	}
	if tagsErr != nil {
		return m.serveUntraceable(it, L3, tagsErr)
	}
	r.Composite = said.IsComposite()
	ttl, wanted := ttlToStore(said, m.ttl(r.NotFound))
	m.c.setLifetime(r, it, m.finalTTL(ttl), &m.settings)
	v := m.keep(r, it, tags, wanted, L3)
	if wanted && !it.untraceable && !m.mayBeMadeOfVoided(r) {
		m.result = r
	}
	return v
}

// ttlToStore returns the TTL of a loader's result, in which 0 is for ever, and whether to store it at all.
func ttlToStore(said *loadctx.Said, otherwise time.Duration) (_ time.Duration, wanted bool) {
	switch d, isSet := said.TTL(); {
	case !isSet:
		return otherwise, !said.IsPrivate()
	case d == Forever:
		return 0, !said.IsPrivate()
	default:
		return max(d, 0), d > 0 && !said.IsPrivate()
	}
}

// mayBeMadeOfVoided reports whether the loader may have read an entry after Redis was told of its tag's
// invalidation, and before L2 was. Redis would take the result for a new one: see l2's pending.go.
func (m *miss[V]) mayBeMadeOfVoided(r *l2.Record) bool {
	return m.c.remote != nil && r.Composite && (m.c.l2.IsBeingWritten(m.key.Name) || !r.TagStamp.Valid())
}

// keep tags a new record and its item, and stores them if that is wanted. level is where they came from.
func (m *miss[V]) keep(r *l2.Record, it *Item[V], tags l2.Tags, wanted bool, level Level) verdict[V] {
	if err := m.c.tag(r, it, tags, m.flight.claim.Load().TagClock); err != nil {
		return m.serveUntraceable(it, level, err)
	}
	fresh := outcome[V]{item: it, level: level}
	var err error
	switch tooLarge := m.c.l2.CheckSize(r); {
	case m.seen.heldUp:
		err = zone.ErrBusy
	case !wanted:
		err = m.dropOlderAnswer()
	case !it.tags.Valid():
		err = errors.Join(m.dropOlderAnswer(), l2.ErrOvertaken)
	case tooLarge != nil:
		err = errors.Join(m.storeInL1Only(it), tooLarge)
	default:
		if err = m.storeInL2(r, it); errors.Is(err, zone.ErrNoMemory) { // a dictionary has filled the zone
			err = errors.Join(m.storeInL1Only(it), err)
		}
	}
	switch {
	case errors.Is(err, l2.ErrOvertaken):
		return verdict[V]{own: fresh, shared: fresh}
	case wanted && err == nil:
		return verdict[V]{own: fresh, shared: outcome[V]{item: it, level: L2}}
	case wanted:
		m.reportUnstored(err)
	}
	return verdict[V]{own: fresh, shared: fresh, ending: l2.Unstored}
}

// serveUntraceable ends a load whose result cannot be given all of its tags, and so is stored nowhere.
func (m *miss[V]) serveUntraceable(it *Item[V], level Level, why error) verdict[V] {
	it.untraceable = true
	m.reportUnstored(errors.Join(why, m.dropOlderAnswer()))
	fresh := outcome[V]{item: it, level: level}
	return verdict[V]{own: fresh, shared: fresh, ending: l2.Unstored}
}

func (m *miss[V]) reportUnstored(why error) {
	m.c.counters.Unstored.Add(1)
	m.c.warn("loaded value not stored in L2", m.key.Name, why)
}

func (m *miss[V]) storeInL2(r *l2.Record, it *Item[V]) error {
	stamp, err := m.flight.claim.Load().Commit(r)
	if err == nil {
		m.c.remember(it, stamp)
	}
	return err
}

func (m *miss[V]) storeInL1Only(it *Item[V]) error {
	if err := m.dropOlderAnswer(); err != nil {
		return err
	}
	stamp, receipt, err := m.flight.claim.Load().Receipt(it.deadline)
	if err == nil {
		it.onlyInL1, it.proof = true, uint64(receipt)
		m.c.remember(it, stamp)
	}
	return err
}

// dropOlderAnswer is for a result that does not go to L2. An older answer must not outlive it: neither
// one in L2, nor, at a refresh, one that some process has only in its L1.
func (m *miss[V]) dropOlderAnswer() error {
	if !m.seen.Found && m.purpose != toRefresh {
		return nil
	}
	_, err := m.flight.claim.Load().Commit(nil)
	return err
}

// failLoad ends a load with the loader's error, or in its place with the expired entry.
func (m *miss[V]) failLoad(err error, said *loadctx.Said) verdict[V] {
	if m.purpose == toRefresh { // which leaves the cache as it is
		return verdict[V]{own: outcome[V]{err: err}, ending: l2.Failed}
	}
	if !m.c.isOutage(err) {
		_ = m.dropOlderAnswer() // which fails if a write has replaced it already
		return m.shareFailure(err, said)
	}
	if m.resurrects() && !errors.Is(err, ErrPanic) {
		if o := m.resurrect(); o.isSet() {
			m.c.warn("loader failed, serving the stale value", m.key.Name, err)
			return verdict[V]{own: o, shared: o, ending: l2.Failed}
		}
	}
	return m.shareFailure(err, said)
}

func (m *miss[V]) shareFailure(err error, said *loadctx.Said) verdict[V] {
	m.rememberFailure(err, said)
	return verdict[V]{own: outcome[V]{err: err}, shared: outcome[V]{err: err}, ending: l2.Failed}
}

// resurrect stores the expired entry again, for ResurrectTTL. The claim keeps a deleted or purged one
// from coming back.
func (m *miss[V]) resurrect() outcome[V] {
	// Under RefreshAhead the entry was live when the load began, and may have expired since.
	m.seen.Live = m.seen.Live && !m.c.l2.Zone().Expired(m.seen.Deadline)
	o := m.stale()
	if !o.isSet() {
		return o
	}
	r := m.seen.Record
	r.WriteID, r.Resurrected, r.Keep = l2.NewWriteID(), true, true
	r.Deadline = m.c.l2.Zone().Deadline(max(min(m.Times.ResurrectTTL, m.c.staleFor(o.item)), 1))
	o.item.proof, o.item.resurrected, o.item.deadline = r.WriteID, true, r.Deadline
	if err := m.storeInL2(&r, o.item); errors.Is(err, l2.ErrOvertaken) {
		return outcome[V]{}
	}
	return o
}
