package mlcache

import (
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/mlcache/internal/loadctx"
	"github.com/prong/prong/mlcache/internal/lru"
)

// failure is an error that ErrorTTL repeats, until its time is up, the key is written or one of the load's tags is invalidated.
type failure struct {
	err     error
	until   int64
	stamp   zone.Stamp
	receipt l2.Receipt
	tags    *zone.TagStamp
	keyLen  int
}

// These bound the memory of ErrorTTL: beyond either, the oldest errors are forgotten.
const (
	maxFailures        = 10_000
	maxFailureKeyBytes = 8 << 20
)

func newFailures() *lru.Map[failure] {
	return lru.New(maxFailures, maxFailureKeyBytes, func(f failure) int64 { return int64(f.keyLen) })
}

// rememberFailure needs the claim of the miss's flight.
func (m *miss[V]) rememberFailure(err error, said *loadctx.Said) {
	ttl := m.Times.ErrorTTL
	if ttl == 0 || m.seen.heldUp || said.IsPrivate() {
		return
	}
	until := m.c.l2.Zone().Deadline(ttl)
	claim := m.flight.claim.Load()
	var tagged l2.Record
	tags, _ := m.tagsOf(said) // none, if they are what is wrong
	if m.c.l2.Tag(&tagged, tags, claim.TagClock) != nil {
		return
	}
	stamp, receipt, overtaken := claim.Receipt(until)
	if overtaken == nil {
		m.c.failures.Set(m.key.Name, failure{err, until, stamp, receipt, tagged.TagStamp, len(m.key.Name)})
	}
}

// recentFailure returns the key's remembered error, or nil. A refresh loads in spite of one.
func (m *miss[V]) recentFailure() error {
	f, ok := m.c.failures.Get(m.key.Name)
	if !ok || m.purpose == toRefresh {
		return nil
	}
	unwritten := f.stamp.Valid() || m.c.l2.Honors(m.key, m.seen.Stamp, f.receipt)
	if !unwritten || !f.tags.Valid() || !l2.TagsOf(f.tags).HasAll(m.Tags) || f.until <= m.c.l2.Now() {
		m.c.failures.Delete(m.key.Name)
		return nil
	}
	return f.err
}
