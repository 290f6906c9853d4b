package zone

import (
	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/sys/failpoint"
)

// The index is a hash table whose buckets chain through the entries, so it is never full.

func (s *shard) bucketOf(hash uint64) uint32 { return scale(uint32(hash), uint32(len(s.buckets))) }

// probe returns the entry with key k, live or not, or 0. It is safe without the mutex: on links
// that make no sense it gives up.
func (s *shard) probe(k *Key) (off uint32, ok bool) {
	mem, name := s.mem, k.Name
	off = s.buckets[s.bucketOf(k.hash)]
	for steps := len(mem) / bytesPerUse; off != 0; steps-- {
		if steps == 0 || int(off)+entrySize+flagsSize > len(mem) {
			return 0, false
		}
		e := sys.At[entry](mem, off)
		if int(e.keyLen) == len(name) && e.space == k.Space && sys.HasAt(mem, int(off)+entrySize, name) {
			break
		}
		off = e.next
	}
	return off, true
}

// find is probe for the holder of the mutex.
func (s *shard) find(k *Key) uint32 {
	off, ok := s.probe(k)
	if !ok {
		panic(damage("a bucket leads outside the heap or in a circle"))
	}
	return off
}

// isLive reports whether off is an entry that has neither expired nor been purged.
func (s *shard) isLive(off uint32) bool {
	if off == 0 {
		return false
	}
	e := s.entry(off)
	return e.epoch == s.z.Epoch(e.space) && !s.z.Expired(e.deadline)
}

// inBuckets yields the entries of n buckets. The caller may remove the entry that it is given.
func (s *shard) inBuckets(first, n uint32) func(func(uint32) bool) {
	return func(yield func(uint32) bool) {
		steps := s.z.geo.maxItems()
		for _, off := range s.buckets[first : first+n] {
			for off != 0 {
				if steps--; steps < 0 {
					panic(damage("a bucket runs in a circle"))
				}
				next := s.entry(off).next
				if !yield(off) {
					return
				}
				off = next
			}
		}
	}
}

// index adds a finished entry to everything that is derived from the heap.
func (s *shard) index(off uint32, hash uint64) {
	e, bucket := s.entry(off), s.bucketOf(hash)
	e.next = s.buckets[bucket]
	s.buckets[bucket] = off
	failpoint.Hit("index: linked")
	s.enqueue(off)
	s.count(e.space, 1)
	s.markDue(hash, e)
}

// unindex undoes index.
func (s *shard) unindex(off uint32, hash uint64) {
	link := &s.buckets[s.bucketOf(hash)]
	for steps := s.z.geo.maxItems(); *link != off; steps-- {
		if *link == 0 || steps == 0 {
			panic(damage("an entry is missing from its bucket"))
		}
		link = &s.entry(*link).next
	}
	e := s.entry(off)
	*link = e.next
	failpoint.Hit("index: unlinked")
	s.dequeue(off)
	s.count(e.space, -1)
}

func (s *shard) count(space Space, delta int32) {
	s.hdr.items += uint32(delta)
	if space.isUsers() {
		s.hdr.entries += uint32(delta)
	} else if space == spacePieces {
		s.hdr.pieces += uint32(delta)
	}
}
