package zone

import (
	"sync/atomic"
	"unsafe"

	"github.com/zeebo/xxh3"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/sys/failpoint"
)

// TagTable is a handle on the zone's record of invalidated tags. These are the names that a cache's
// user gives to groups of keys.
//
// The zone has a logical clock. To invalidate a tag is to advance the clock and record the new time
// beside the tag. A value carries the time from before it was loaded, and is void once any of its
// tags has a later one. So a loader may name its tags last, and no entry has to be found:
//
//	loader: reads the clock, 7 ... reads the origin ................ names the tag, stores (7)
//	writer:                               changes the origin, tag := 8
//	reader:                                                                      8 > 7: void
//
// The table has a fixed size, so it cannot remember every tag. A tag's hash picks a bucket, which has
// the times of the 14 tags that were last invalidated there. To make room, the oldest time moves to
// the bucket's floor, which counts for every tag of the bucket. Forgetting thus voids too much and never
// too little, and only values older than the last 14 invalidations of their bucket. With one plain word
// for each hash, every collision would void a value, and the table would need a hundred times as many.
//
// Writers hold the mutex of the bucket's shard. Readers take none, and a writer may die after any
// store, so each store leaves the bucket voiding all that it did before.
type TagTable struct {
	z    *Zone
	seed uint64 // differs between spaces, so that caches share the table but no tags
	// By shard, and nil until this handle has needed them.
	pages []atomic.Pointer[tagPage]
	keys  []atomic.Pointer[Key]
}

// tagBucket is two cache lines. A slot is a time, shifted past 16 bits of its tag's hash.
type tagBucket struct {
	latest atomic.Uint64 // no time in the bucket is later
	floor  atomic.Uint64
	slots  [14]atomic.Uint64
}

const (
	tagBucketSize   = 2 * cacheLine
	fingerprintBits = 16
)

// TagTable returns the table for the tags of a space. It takes no memory in the zone until it is used.
func (z *Zone) TagTable(space Space) *TagTable {
	return &TagTable{
		z: z, seed: ^z.seed + uint64(space),
		pages: make([]atomic.Pointer[tagPage], len(z.shards)), keys: make([]atomic.Pointer[Key], len(z.shards)),
	}
}

// TagClock is the time to give a value that is about to be loaded. It is 0 until a tag is invalidated.
func (z *Zone) TagClock() uint64 { return z.hdr.tagClock.Load() }

// Invalidate voids every value that has one of the tags and whose load has begun.
//
// It goes over the tags twice, because a load may read other cached values. One that begins during
// the first pass has the new time already, and may yet be given a value that the pass has still to
// reach. The second pass voids that load, and any that begins later finds the first pass complete.
func (t *TagTable) Invalidate(tags []string) error {
	if t.z.closed.Load() {
		return ErrClosed
	}
	for range 2 {
		now := t.z.hdr.tagClock.Add(1)
		failpoint.Hit("tags: clock advanced")
		for _, tag := range tags {
			hash := xxh3.HashStringSeed(tag, t.seed)
			err := t.withPage(t.z.shardIndex(hash), func(p tagPage) { p.bucket(hash).record(fingerprintOf(hash), now) })
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// fingerprintOf takes the bits of a hash that have least say in its shard and its bucket.
func fingerprintOf(hash uint64) uint16 { return uint16(hash) ^ uint16(hash>>32) }

// record stores the time at which a tag was invalidated. It needs the shard's mutex.
func (b *tagBucket) record(fingerprint uint16, time uint64) {
	raise(&b.latest, time)
	failpoint.Hit("tags: bucket marked")
	entry, oldest := time<<fingerprintBits|uint64(fingerprint), &b.slots[0]
	for i := range b.slots {
		slot := &b.slots[i]
		if uint16(slot.Load()) == fingerprint {
			raise(slot, entry)
			return
		}
		if slot.Load() < oldest.Load() {
			oldest = slot
		}
	}
	raise(&b.floor, oldest.Load()>>fingerprintBits)
	failpoint.Hit("tags: floor raised")
	oldest.Store(entry)
}

func raise(word *atomic.Uint64, to uint64) { word.Store(max(word.Load(), to)) }

// voids reports whether the tag may have been invalidated after that time. It reads the floor last,
// since a time that has just left its slot is there already.
func (b *tagBucket) voids(fingerprint uint16, since uint64) bool {
	for i := range b.slots {
		if slot := b.slots[i].Load(); uint16(slot) == fingerprint && slot>>fingerprintBits > since {
			return true
		}
	}
	return b.floor.Load() > since
}

// TagStamp is to a value's tags what a [Stamp] is to its key: it tells, with about one load from
// memory for each tag, whether the value is still current. It must not be copied.
type TagStamp struct {
	// Names is the tags, in whatever form the stamp's maker keeps them.
	Names string

	since  uint64
	places []tagPlace
	few    [2]tagPlace // the memory of places, for most values
}

// tagPlace is where a tag's invalidations are recorded.
type tagPlace struct {
	bucket      *tagBucket
	fingerprint uint16
}

// NewTagStamp returns a stamp with no tags yet, for a value whose load began at that time of the tag clock.
func NewTagStamp(since uint64) *TagStamp {
	s := &TagStamp{since: since}
	s.places = s.few[:0]
	return s
}

// Add adds a tag to a stamp that is not yet in use. Of the modes, only NoWait has a meaning.
func (t *TagTable) Add(s *TagStamp, tag string, mode Mode) error {
	hash := xxh3.HashStringSeed(tag, t.seed)
	if mode&NoWait != 0 && t.pages[t.z.shardIndex(hash)].Load() == nil {
		return ErrBusy
	}
	page, err := t.page(t.z.shardIndex(hash))
	if err == nil {
		s.places = append(s.places, tagPlace{page.bucket(hash), fingerprintOf(hash)})
	}
	return err
}

// Prepare makes the page that a tag falls to, if need be. It is for an Edit during a Restore.
func (t *TagTable) Prepare(tag string) error {
	_, err := t.page(t.z.shardIndex(xxh3.HashStringSeed(tag, t.seed)))
	return err
}

// Restart gives a stamp that is not yet in use another time.
func (s *TagStamp) Restart(since uint64) { s.since = since }

// Size is the memory that the stamp takes.
func (s *TagStamp) Size() int64 {
	if s == nil {
		return 0
	}
	return int64(unsafe.Sizeof(*s)) + int64(cap(s.places))*int64(unsafe.Sizeof(tagPlace{}))
}

// Valid reports whether none of the tags has been invalidated. A nil stamp has no tags.
func (s *TagStamp) Valid() bool { return s == nil || s.allHold() }

func (s *TagStamp) allHold() bool {
	sys.LoadFence()
	for _, p := range s.places {
		if p.bucket.latest.Load() > s.since && p.bucket.voids(p.fingerprint, s.since) {
			return false
		}
	}
	return true
}
