package zone

import "github.com/prong/prong/internal/sys/failpoint"

// A process can be killed between any two stores, with a shard's mutex held and its lists half linked.
// Recovery does not try to find out what it was doing. It divides the shard in two:
//
//   - The truth is the blocks' headers, the finished entries and the journal. Writers keep these valid after
//     every single store. A block is split by first writing the new header inside it, where no walk looks,
//     and then shortening it. An entry is filled while its blocks are raw, and one store finishes it. A
//     value that is overwritten in place goes to the journal first.
//   - All else is derived: the index, the bins, the queues, the due table and the counts. Writers change
//     these in any order, since recovery throws them away.
//
// Whoever takes the mutex from a dead holder (see owner) runs rebuild, which has four steps:
//
//  1. Finish the copy that the journal describes, if one was under way.
//  2. Clear all that is derived.
//  3. Walk the heap, and index each finished entry. If a key has two, its writer died before removing
//     the old one. Either may stay: the write had not returned, and no reader has seen its value.
//  4. Walk it again, and make one free block of each run that no entry owns.
//
// Readers see none of this, because the mutex stays held from the dead writer's first store to the end.
//
// The hard part is that recovery can be killed too. So it reads nothing that it has cleared, and changes
// the truth only as a writer would, and the next process simply begins again. It takes time in
// proportion to the shard, which is why a shard is never larger than 2 MiB.
//
// An undo log would recover sooner. But every write would pay to fill it, and its size would limit how
// many entries one write may evict.

// format makes an empty shard of zeroed memory.
func (s *shard) format() {
	g := &s.z.geo
	s.setAllDue(never)
	*s.block(g.heapEnd) = blockAlign | roleRaw
	s.addFree(g.heapAt, g.heapSize())
}

// empty drops everything in a damaged shard.
func (s *shard) empty() {
	s.hdr.rewriting = 0
	*s.block(s.z.geo.heapAt) = blockHeader(s.z.geo.heapSize()) | roleFree
	s.clearDerived()
	s.format()
	s.hdr.recoveries++
}

// clearDerived clears what is derived from the heap.
func (s *shard) clearDerived() {
	h := s.hdr
	h.free, h.freeBlocks, h.items, h.entries, h.pieces, h.sweepFrom = 0, 0, 0, 0, 0, 0
	h.aside, h.crampedAt = 0, 0
	clear(h.queues[:])
	clear(h.binMap[:])
	clear(h.bins[:])
	clear(s.buckets)
	s.setAllDue(never)
}

// rebuild repairs a shard whose writer died. All that is lost is the order within the eviction queues.
func (s *shard) rebuild() {
	if s.hdr.rewriting != 0 {
		s.replay()
	}
	s.clearDerived()
	failpoint.Hit("rebuild: cleared")

	owned := newBlockSet(s)
	for off := range s.blocks {
		if s.adopt(off) {
			for block := range s.blocksOf(off) {
				owned.add(block)
			}
		}
	}
	failpoint.Hit("rebuild: indexed")

	// Each run of blocks that no entry owns becomes one free block.
	start := uint32(0)
	endRun := func(at uint32) {
		*s.block(at) &^= blockAfterFree
		if start != 0 {
			s.addFree(start, at-start)
			start = 0
		}
	}
	for off := range s.blocks {
		if owned.has(off) {
			endRun(off)
		} else if start == 0 {
			start = off
		}
	}
	endRun(s.z.geo.heapEnd)
	s.hdr.purges = s.z.hdr.purges.Load() - 1 // the due table no longer shows purged entries
	s.hdr.recoveries++
}

// adopt indexes the block at off if it is an entry, and reports whether it stays.
func (s *shard) adopt(off uint32) bool {
	bh := s.block(off)
	if bh.role() == roleEntry {
		k := s.keyAt(off)
		twin := s.find(&k)
		if twin == 0 {
			s.index(off, k.hash)
			return true
		}
		// The old or the new entry of an unfinished overwrite or move; the other one stays.
		if s.entry(off).meta.isChain() && !s.shareAChain(off, twin) {
			*bh |= roleDoomed
		} else {
			*bh = *bh&^roleMask | roleRaw
		}
		failpoint.Hit("rebuild: twin dropped")
	}
	if bh.role() != roleDoomed {
		return false
	}
	s.enqueue(off)
	s.hdr.mustReap = 1
	return true
}

// shareAChain reports whether the entry at other has the pieces of the head at off, as after a move.
func (s *shard) shareAChain(off, other uint32) bool {
	return s.entry(other).meta.isChain() && s.chainAt(other).id == s.chainAt(off).id
}

// blocks yields every block of the heap.
func (s *shard) blocks(yield func(uint32) bool) {
	for off, end := s.z.geo.heapAt, s.z.geo.heapEnd; off < end; {
		size := s.block(off).size()
		if size < minBlock || size > end-off {
			panic(damage("a block has an impossible size"))
		}
		if !yield(off) {
			return
		}
		off += size
	}
}

// blocksOf yields the blocks of the entry at off.
func (s *shard) blocksOf(off uint32) func(func(uint32) bool) {
	return func(yield func(uint32) bool) {
		for steps := len(s.mem) / minBlock; yield(off) && s.block(off).continued(); steps-- {
			off = *s.lastWord(off, s.block(off).size())
			if steps == 0 || s.block(off).role() != roleRaw {
				panic(damage("an entry continues in a block that is not its own"))
			}
		}
	}
}

// blockSet is a set of offsets in one shard.
type blockSet []uint64

func newBlockSet(s *shard) blockSet { return make(blockSet, len(s.mem)/blockAlign/64+1) }

func (b blockSet) add(off uint32) { b[off/blockAlign/64] |= 1 << (off / blockAlign % 64) }

func (b blockSet) has(off uint32) bool {
	return off%blockAlign == 0 && b[off/blockAlign/64]&(1<<(off/blockAlign%64)) != 0
}
