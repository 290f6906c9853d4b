package zone

import "github.com/prong/prong/internal/sys/failpoint"

// Eviction merges holes only where it may take what lies between them. Entries that are kept can leave a
// shard with much free memory and no hole for a long key, or for a page of tags. Compaction then makes
// one, by moving the entries of one run of blocks into the holes elsewhere.
//
// A move is an overwrite with the same value, so readers and recovery need nothing new. While the run is
// being emptied its blocks are raw, so that nothing is moved into them, and a death frees them.

const (
	// Finding a run walks the heap. So a run is this share of it if possible, and serves many writes.
	runShare = 64
	// After a failure, the shard's free memory has to change by this share of the heap before the next
	// try for so large a block.
	retryShare = 32
)

// compact reports whether it has made a free block of size bytes.
func (s *shard) compact(size uint32) bool {
	h, heap := s.hdr, s.z.geo.heapSize()
	if h.crampedAt != 0 && size >= h.crampedBy && max(h.free, h.crampedAt)-min(h.free, h.crampedAt) < heap/retryShare {
		return false
	}
	if size < heap/runShare {
		s.emptyRun(s.findRun(heap / runShare))
	}
	if s.fitting(size) == 0 {
		s.emptyRun(s.findRun(size))
	}
	h.crampedAt = 0
	if s.fitting(size) == 0 {
		h.crampedAt, h.crampedBy = h.free, size
	}
	return h.crampedAt == 0
}

// runBlock is a block, and the entry that it belongs to unless it is free.
type runBlock struct{ off, entry uint32 }

// findRun returns the run of at least size bytes that has least to move, or nil if every one has something that cannot be.
func (s *shard) findRun(size uint32) (best []runBlock) {
	entryOf := map[uint32]uint32{} // by the later blocks of scattered entries
	for off := range s.blocks {
		if bh := *s.block(off); bh.role() == roleEntry && bh.continued() {
			for block := range s.blocksOf(off) {
				entryOf[block] = off
			}
		}
	}
	var run []runBlock
	var length, used, least uint32
	for off := range s.blocks {
		b, bh := runBlock{off, entryOf[off]}, *s.block(off)
		if bh.role() == roleEntry {
			b.entry = off
		}
		if bh.role() != roleFree && !s.isMovable(b.entry) {
			run, length, used = run[len(run):], 0, 0
			continue
		}
		run, length, used = append(run, b), length+bh.size(), used+s.usedBytes(b)
		for length-s.block(run[0].off).size() >= size {
			run, length, used = run[1:], length-s.block(run[0].off).size(), used-s.usedBytes(run[0])
		}
		if length >= size && (best == nil || used < least) {
			best, least = run, used
		}
	}
	return best
}

func (s *shard) usedBytes(b runBlock) uint32 {
	if b.entry == 0 {
		return 0
	}
	return s.block(b.off).size()
}

// isMovable reports whether off is an entry that may move, and whose start some hole would hold.
//
// Readers keep pointers into pinned entries. A head moves only if it is set aside, since a process that
// knows nothing of keeping would, at a recovery, take its twin for an old value and remove the pieces.
func (s *shard) isMovable(off uint32) bool {
	if off == 0 {
		return false
	}
	e := s.entry(off)
	together := e.meta.valueAt(uint32(e.keyLen)) + min(e.meta.valueLen(), togetherValue)
	return !e.space.pinned() && (!e.meta.isChain() || s.isAside(off)) && together <= s.largestSize()
}

// emptyRun frees the run's blocks, but for those of entries that find no other place.
func (s *shard) emptyRun(run []runBlock) {
	var raw []uint32
	for _, b := range run {
		if b.entry == 0 {
			s.carve(b.off, s.block(b.off).size())
			raw = append(raw, b.off)
		}
	}
	for _, b := range run {
		if b.entry != 0 && s.block(b.entry).role() == roleEntry && s.move(b.entry) {
			raw = append(raw, b.entry)
		}
	}
	for _, off := range raw {
		s.freeBlocks(off)
	}
}

// move copies the entry at off to free blocks and leaves its old ones raw. It reports whether there were any.
func (s *shard) move(off uint32) bool {
	e, r := s.entry(off), s.recordAt(off, nil)
	r.Key = s.keyAt(off)
	size, together := r.size()
	if s.fitting(alignUp(size, blockAlign)) == 0 && !s.canScatter(size, together) {
		return false
	}
	to := s.scatter(size)
	s.fill(to, &r)
	s.setUses(to, s.usesOf(off))
	*s.block(to) = *s.block(to)&^roleMask | e.block&blockInMain | roleEntry
	failpoint.Hit("move: finished")
	s.unindex(off, r.hash)
	e.block = e.block&^roleMask | roleRaw
	s.index(to, r.hash)
	return true
}
