package mlcache

import (
	"fmt"
	"math"
	"sync/atomic"
	"time"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/mlcache/internal/changes"
	"github.com/prong/prong/mlcache/internal/weigh"
)

// L1Store is what [LRU] takes: any map that is safe for concurrent use, and that may drop an item
// whenever it likes. The cache itself checks that an item is still current. The key given to Set may
// be kept; that given to Get or Delete may not.
type L1Store[V any] interface {
	Get(key string) (*Item[V], bool)
	Set(key string, item *Item[V])
	Delete(key string)
	Clear()
}

// Item is a value or a not-found in L1. It never changes once it is there.
type Item[V any] struct {
	cache    *Cache[V]
	stamp    zone.Stamp     // the item is current while this is valid
	tags     *zone.TagStamp // and this; nil without tags
	deadline int64
	// proof can show the item to be current after another key has ended its stamp. It is the write ID
	// of the item's record in L2 or, with onlyInL1, an l2.Receipt.
	proof   uint64
	key     string
	size    uint32      // of the encoded value
	weight  uint32      // see weight.go
	touched atomic.Bool // L2 has been told of a hit

	lifetime l2.Lifetime

	notFound, resurrected, onlyInL1 bool
	untraceable                     bool // it lacks tags that it should have, and is kept at no level
	value                           V
}

// Size is the length of the item's key and encoded value, for a store that bounds its bytes.
func (it *Item[V]) Size() int { return len(it.key) + int(it.size) }

// isCurrent is the whole cost of invalidation: two loads from the zone, one more for each tag, and a look at the deadline.
// It repeats isLive, so that a hit without tags makes no call for either.
func (it *Item[V]) isCurrent() bool {
	return it.stamp.Valid() && (it.tags == nil || it.tags.Valid()) && !it.cache.l2.Zone().Expired(it.deadline)
}

func (it *Item[V]) isLive() bool { return it.tags.Valid() && !it.cache.l2.Zone().Expired(it.deadline) }

// clone is for giving the item a new stamp.
func (it *Item[V]) clone() *Item[V] {
	clone := &Item[V]{
		cache: it.cache, key: it.key, value: it.value, size: it.size, weight: it.weight, tags: it.tags,
		deadline: it.deadline, lifetime: it.lifetime, proof: it.proof, notFound: it.notFound, resurrected: it.resurrected, onlyInL1: it.onlyInL1,
	}
	if finder := it.cache.finder; finder != nil {
		finder.Share(it, clone)
	}
	return clone
}

// answer is what Get returns for the item.
func (it *Item[V]) answer(level Level) (V, Level, error) {
	if it.resurrected {
		level = Stale
	}
	if it.notFound {
		return it.value, level, ErrNotFound
	}
	return it.value, level, nil
}

// newItem makes the item for a record and its decoded value, or gives the serializer's error. Every
// level gives the same value because all come through here. It fills in a blank item, if it is given one.
func (c *Cache[V]) newItem(it *Item[V], key string, r *l2.Record, value V, s *settings[V]) (*Item[V], error) {
	if it == nil {
		it = new(Item[V])
	}
	it.cache, it.key, it.value, it.size, it.tags = c, key, value, uint32(len(r.Value)), r.TagStamp
	it.deadline, it.lifetime, it.proof, it.notFound, it.resurrected = r.Deadline, r.Lifetime, r.WriteID, r.NotFound, r.Resurrected
	held := c.decodedWeight(&it.value, int64(len(r.Value)))
	var shared changes.Spans
	if c.finder != nil {
		shared = c.spansOf(&it.value) // now, as a serializer may add what other goroutines are changing
	}
	if s.serialize != nil && !r.NotFound {
		var err error
		if it.value, err = safely(c.log, s.serialize, it.value); err != nil {
			return nil, fmt.Errorf("L1 serializer: %w", err)
		}
		held = max(held, weigh.Surface(&it.value))
		if c.finder != nil {
			shared = append(shared, changes.AppMade(&it.value)...)
		}
	}
	if shared != nil {
		c.finder.Watch(it, key, shared, held)
	}
	it.setWeight(held + tagsWeight(r))
	return it, nil
}

// decode gives the value of a record, or false if this cache cannot read it.
func (c *Cache[V]) decode(r *l2.Record) (value V, ok bool) {
	if c.rules != nil {
		return c.rules.Decode(new(*r)) // a copy, or every lookup's own record would be on the heap
	}
	if r.NotFound || r.Shape != c.codec.Shape {
		return value, r.NotFound
	}
	decoded, err := safely(c.log, c.codec.Decode, r.Value)
	if err != nil {
		return value, false
	}
	return decoded, true
}

// itemFromL2 makes an item of a stored record. It is nil if the record counts as absent: because this
// build cannot decode it or, with an error, because the serializer rejects it.
func (c *Cache[V]) itemFromL2(blank *Item[V], key string, r *l2.Record, s *settings[V]) (*Item[V], error) {
	value, ok := c.decode(r)
	if ok && c.rules != nil {
		value, ok = c.admit(key, r, value)
	}
	if !ok {
		return nil, nil
	}
	return c.newItem(blank, key, r, value, s)
}

// prepare makes the record and the item of a new value or not-found, which have no deadline yet.
func (c *Cache[V]) prepare(key string, value V, notFound bool, s *settings[V]) (*l2.Record, *Item[V], error) {
	r := &l2.Record{WriteID: l2.NewWriteID(), NotFound: notFound, Keep: s.Times.UsesStale()}
	if c.rules != nil && !notFound {
		return c.prepareByRules(key, value, r, s)
	}
	var decoded V
	if !notFound {
		var err error
		r.Shape, r.Raw = c.codec.Shape, c.codec.Raw
		if r.Value, err = safely(c.log, c.codec.Encode, value); err != nil {
			return nil, nil, fmt.Errorf("encode: %w", err)
		}
		if decoded, err = c.decodeCopy(r, s); err != nil {
			return nil, nil, fmt.Errorf("decode what was just encoded: %w", err)
		}
	}
	it, err := c.newItem(nil, key, r, decoded, s)
	return r, it, err
}

// setLifetime has what prepare made expire after d, or never if that is 0. Only RefreshAhead needs to
// know d later, so it is left out of an entry whose reader is unlikely to need it or can guess it.
func (c *Cache[V]) setLifetime(r *l2.Record, it *Item[V], d time.Duration, s *settings[V]) {
	r.Deadline = c.l2.Zone().Deadline(d)
	if s.Times.RefreshAhead != 0 || d != c.defaults.ttl(r.NotFound) {
		r.Lifetime = l2.NewLifetime(d)
	}
	it.deadline, it.lifetime = r.Deadline, r.Lifetime
}

// tag gives tags to what prepare made. since is the tag clock from before the value was obtained.
func (c *Cache[V]) tag(r *l2.Record, it *Item[V], tags l2.Tags, since uint64) error {
	err := c.l2.Tag(r, tags, since)
	it.tags = r.TagStamp
	it.weight = uint32(min(int64(it.weight)+tagsWeight(r), math.MaxUint32))
	return err
}

// tagsWeight is about the memory of a record's tags in L1: their names, which may share the value's, and their stamp.
func tagsWeight(r *l2.Record) int64 { return int64(len(r.Tags)) + r.TagStamp.Size() }

// decodeCopy decodes a record that has yet to be stored. A raw value shares its bytes with the
// record, so a serializer, which may change them, is given a copy.
func (c *Cache[V]) decodeCopy(r *l2.Record, s *settings[V]) (V, error) {
	encoded := r.Value
	if r.Raw && s.serialize != nil {
		encoded = append(make([]byte, 0, len(encoded)), encoded...)
	}
	return safely(c.log, c.codec.Decode, encoded)
}

// remember puts an item in L1, where it is current for as long as the stamp is valid, and returns it.
func (c *Cache[V]) remember(it *Item[V], stamp zone.Stamp) *Item[V] {
	it.stamp = stamp
	c.l1.Set(it.key, it)
	if c.isClosed() {
		c.l1.Delete(it.key)
	}
	return it
}
