package mlcache

import (
	"fmt"
	"sync/atomic"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/zone"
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

// Item is a value or a miss in L1.
type Item[V any] struct {
	cache    *Cache[V]
	stamp    zone.Stamp
	deadline int64
	version  uint64 // that of its record, or its mark
	key      string
	size     uint32
	touched  atomic.Bool // L2 has been told of a hit

	notFound, resurrected bool
	marked                bool // it has no record in L2
	value                 V
}

// Size is the length of the item's key and encoded value, for a store that bounds its bytes.
func (it *Item[V]) Size() int { return len(it.key) + int(it.size) }

// isCurrent is the whole cost of invalidation: two loads from the zone, and a look at the deadline.
func (it *Item[V]) isCurrent() bool { return it.stamp.Valid() && it.isLive() }

func (it *Item[V]) isLive() bool { return !it.cache.l2.Zone().Expired(it.deadline) }

// clone is for a new stamp, since an item in L1 never changes.
func (it *Item[V]) clone() *Item[V] {
	return &Item[V]{
		cache: it.cache, key: it.key, value: it.value, size: it.size,
		deadline: it.deadline, version: it.version, notFound: it.notFound, resurrected: it.resurrected, marked: it.marked,
	}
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

// item makes an item of a record. Every level gives the same value because all come through here.
func (c *Cache[V]) item(key string, r *l2.Record, value V) *Item[V] {
	return &Item[V]{
		cache: c, key: key, value: value, size: uint32(len(r.Value)),
		deadline: r.Deadline, version: r.Version, notFound: r.NotFound, resurrected: r.Resurrected,
	}
}

// decode gives the value of a record, or false if this cache cannot read it.
func (c *Cache[V]) decode(r *l2.Record) (value V, ok bool) {
	if r.NotFound || r.Shape != c.codec.Shape {
		return value, r.NotFound
	}
	value, err := safely(c.codec.Decode, r.Value)
	return value, err == nil
}

// revive makes an item of a record from L2. It is nil if the record counts as absent.
func (c *Cache[V]) revive(key string, r *l2.Record, s *settings[V]) (*Item[V], error) {
	value, ok := c.decode(r)
	if !ok {
		return nil, nil
	}
	it := c.item(key, r, value)
	return it, it.serialize(s)
}

// prepare makes the record and the item of a new value or miss, which have no deadline yet.
func (c *Cache[V]) prepare(key string, value V, notFound bool, s *settings[V]) (*l2.Record, *Item[V], error) {
	r := &l2.Record{Version: l2.NewVersion(), NotFound: notFound, Keep: s.usesStale()}
	var decoded V
	if !notFound {
		var err error
		r.Shape, r.Raw = c.codec.Shape, c.codec.Raw
		if r.Value, err = safely(c.codec.Encode, value); err != nil {
			return nil, nil, fmt.Errorf("encode: %w", err)
		}
		if decoded, err = c.decodeCopy(r, s); err != nil {
			return nil, nil, fmt.Errorf("decode what was just encoded: %w", err)
		}
	}
	it := c.item(key, r, decoded)
	return r, it, it.serialize(s)
}

// decodeCopy decodes a record that has yet to be stored. A raw value shares its bytes with the
// record, so a serializer, which may change them, is given a copy.
func (c *Cache[V]) decodeCopy(r *l2.Record, s *settings[V]) (V, error) {
	encoded := r.Value
	if r.Raw && s.serialize != nil {
		encoded = append(make([]byte, 0, len(encoded)), encoded...)
	}
	return safely(c.codec.Decode, encoded)
}

func (it *Item[V]) serialize(s *settings[V]) (err error) {
	if s.serialize == nil || it.notFound {
		return nil
	}
	if it.value, err = safely(s.serialize, it.value); err != nil {
		return fmt.Errorf("L1 serializer: %w", err)
	}
	return nil
}

// remember puts an item in L1, where it is current for as long as the stamp is valid.
func (c *Cache[V]) remember(it *Item[V], stamp zone.Stamp) {
	it.stamp = stamp
	c.l1.Set(it.key, it)
	if c.isClosed() {
		c.l1.Delete(it.key)
	}
}
