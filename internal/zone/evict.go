package zone

import (
	"math/bits"

	"github.com/prong/prong/internal/sys/failpoint"
)

// Eviction is S3-FIFO (Yang et al., SOSP 2023). A new entry waits in the small queue, and only if
// it is used there moves on to the main one, so keys seen once never displace hot ones. A key that
// returns soon after its eviction, as its ghost tells, goes straight to the main queue.

const (
	maxUses    = 3
	smallShare = 10 // a tenth
)

// The use counts lie outside the heap because readers raise them without the mutex, when the entry
// may be gone already. A race can only spoil a count.

func useCell(off uint32) (index, shift uint32) {
	return off / bytesPerUse / 4, off / bytesPerUse % 4 * 2
}

func (s *shard) usesOf(off uint32) byte {
	i, shift := useCell(off)
	return s.uses[i] >> shift & maxUses
}

func (s *shard) setUses(off uint32, n byte) {
	i, shift := useCell(off)
	s.uses[i] = s.uses[i]&^(maxUses<<shift) | n<<shift
}

// use counts a use of the entry at off. A hot entry's count is full, and then nothing is written.
func (s *shard) use(off uint32) {
	i, shift := useCell(off)
	if cell := s.uses[i]; cell>>shift&maxUses != maxUses {
		s.uses[i] = cell + 1<<shift
	}
}

// ghost is the slot and the fingerprint that remember the eviction of a key. Only about as many
// slots are in use as there are entries, which is how long S3-FIFO remembers.
func (s *shard) ghost(hash uint64) (slot *byte, fingerprint byte) {
	slots := min(uint32(1)<<bits.Len32(s.hdr.items>>1|32), uint32(len(s.ghosts)))
	return &s.ghosts[uint32(hash)%slots], max(byte(hash>>32), 1)
}

// rememberEviction leaves the ghost of a key.
func (s *shard) rememberEviction(hash uint64) {
	slot, fingerprint := s.ghost(hash)
	*slot = fingerprint
}

func (s *shard) wasEvictedLately(r *record) bool {
	if !r.Space.isUsers() || s.hdr.evictions == 0 {
		return false
	}
	slot, fingerprint := s.ghost(r.hash)
	return *slot == fingerprint
}

// evict removes one entry, or picks a piece for r to ask about. It reports whether it did either.
func (s *shard) evict(r *room) bool {
	s.putBack()
	small, main := &s.hdr.queues[queueSmall], &s.hdr.queues[queueMain]
	passed := uint32(0) // bytes of r's own entries that went to the back of the main queue
	for range (maxUses + 2) * s.z.geo.maxItems() {
		q, mainBytes := main, s.mainBytes()
		if small.bytes > (small.bytes+mainBytes)/smallShare || passed > 0 && passed >= mainBytes || main.oldest == 0 {
			q = small
		}
		off := q.oldest
		if off == 0 || r.spared > (maxUses+2)*int(s.hdr.pieces+1) {
			return false
		}
		if uses := s.usesOf(off); uses > 0 {
			if q == small {
				uses = 1
			}
			s.setUses(off, uses-1)
			s.moveToMain(off)
			continue
		}
		e, k := s.entry(off), s.keyAt(off)
		if k.Space.isLimit() || s.z.keeps(k.Space, k.Name) {
			s.moveToMain(off) // which sets it aside
			continue
		}
		if s.isOwn(e, k, r) {
			s.moveToMain(off)
			if q == main {
				passed += e.block.size()
			}
			continue
		}
		if e.space == spacePieces {
			s.moveToMain(off)
			r.ask, r.evict, r.evictLists = pieceOf(k.Name), true, r.spared > maxUses*int(s.hdr.pieces)
			return true
		}
		if q == small {
			s.rememberEviction(k.hash)
		}
		s.remove(off, k.hash)
		s.hdr.evictions++
		failpoint.Hit("evict: removed")
		return true
	}
	return false
}

// isOwn reports whether e is part of the key that r is writing.
func (s *shard) isOwn(e *entry, k Key, r *room) bool {
	if e.space != spacePieces {
		return k.hash == r.hash
	}
	// A list may fill the whole zone, so it gives way to a value that replaces it.
	return pieceOf(k.Name).head == r.hash && (r.pushing || e.meta&metaElement == 0)
}

func (s *shard) moveToMain(off uint32) {
	s.dequeue(off)
	*s.block(off) |= blockInMain
	s.enqueue(off)
}
