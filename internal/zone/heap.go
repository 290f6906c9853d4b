package zone

import (
	"math/bits"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/sys/failpoint"
)

// A shard's heap is a row of blocks, each of which starts with a header.
//
//	header: | in main queue: 1 | continued: 1 | unused: 6 | size/8: 21 | follows a free block: 1 | role: 2 |
//	free:   | header | next in bin | previous in bin | ... | size |
//	raw:    | header | bytes of a value ...          | next block, if continued |
//	entry:  | see entry.go                           | next block, if continued |
//
// Recovery trusts the sizes and roles in the headers, so each change to them is one store that leaves
// the row walkable.
type blockHeader uint32

const (
	roleFree   blockHeader = 0
	roleRaw    blockHeader = 1 // an entry not yet finished, or a later block of one
	roleEntry  blockHeader = 2
	roleDoomed blockHeader = 3 // the head of a chain that is gone but for its pieces
	roleMask   blockHeader = 3

	blockAfterFree blockHeader = 1 << 2
	blockSizeMask  blockHeader = 1<<24 - blockAlign
	blockContinued blockHeader = 1 << 30
	blockInMain    blockHeader = 1 << 31

	blockAlign      = 8
	minBlock        = 16
	blockHeaderSize = 4
	linkSize        = 4

	// Free blocks are kept in bins: one for each size below exactBelow, then eight to a doubling.
	exactBelow = 512
	binCount   = exactBelow/blockAlign + 8*12
)

func (bh blockHeader) size() uint32      { return uint32(bh & blockSizeMask) }
func (bh blockHeader) role() blockHeader { return bh & roleMask }
func (bh blockHeader) continued() bool   { return bh&blockContinued != 0 }

type freeBlock struct {
	block      blockHeader
	next, prev uint32
}

func (s *shard) block(off uint32) *blockHeader   { return sys.At[blockHeader](s.mem, off) }
func (s *shard) freeBlock(off uint32) *freeBlock { return sys.At[freeBlock](s.mem, off) }

// lastWord is the size of a free block, or the link of a continued one.
func (s *shard) lastWord(off, size uint32) *uint32 { return sys.At[uint32](s.mem, off+size-4) }

func binOf(size uint32) int {
	if size < exactBelow {
		return int(size / blockAlign)
	}
	n := bits.Len32(size)
	return exactBelow/blockAlign + 8*(n-10) + int(size>>(n-4)&7)
}

// addFree makes one free block of the given range, whatever blocks it held.
func (s *shard) addFree(off, size uint32) {
	h, b, bin := s.hdr, s.freeBlock(off), binOf(size)
	b.block = blockHeader(size) | roleFree
	failpoint.Hit("heap: block freed")
	*s.lastWord(off, size) = size
	*s.block(off + size) |= blockAfterFree
	b.next, b.prev = h.bins[bin], 0
	if b.next != 0 {
		s.freeBlock(b.next).prev = off
	}
	h.bins[bin] = off
	h.binMap[bin/64] |= 1 << (bin % 64)
	h.free += size
	h.freeBlocks++
}

// unbin takes a free block out of its bin and returns its size.
func (s *shard) unbin(off uint32) uint32 {
	h, b := s.hdr, s.freeBlock(off)
	size := b.block.size()
	if b.block.role() != roleFree || size < minBlock {
		panic(damage("a bin holds a block that is not free"))
	}
	if b.prev != 0 {
		s.freeBlock(b.prev).next = b.next
	} else {
		bin := binOf(size)
		h.bins[bin] = b.next
		if b.next == 0 {
			h.binMap[bin/64] &^= 1 << (bin % 64)
		}
	}
	if b.next != 0 {
		s.freeBlock(b.next).prev = b.prev
	}
	h.free -= size
	h.freeBlocks--
	failpoint.Hit("heap: block unbinned")
	return size
}

// fitting returns a free block of at least size bytes, and not much more, or 0.
func (s *shard) fitting(size uint32) uint32 {
	bin := binOf(size)
	for off, tries := s.hdr.bins[bin], 0; off != 0 && tries < 4; off, tries = s.freeBlock(off).next, tries+1 {
		if s.block(off).size() >= size {
			return off
		}
	}
	for bin++; bin < binCount; bin = bin&^63 + 64 {
		if above := s.hdr.binMap[bin/64] >> (bin % 64); above != 0 {
			return s.hdr.bins[bin+bits.TrailingZeros64(above)]
		}
	}
	return 0
}

// largest returns one of the largest free blocks, or 0.
func (s *shard) largest() uint32 {
	for i := len(s.hdr.binMap) - 1; i >= 0; i-- {
		if m := s.hdr.binMap[i]; m != 0 {
			return s.hdr.bins[i*64+bits.Len64(m)-1]
		}
	}
	return 0
}

// largestSize is the size of that block, or 0.
func (s *shard) largestSize() uint32 {
	if off := s.largest(); off != 0 {
		return s.block(off).size()
	}
	return 0
}

// carve turns the start of the free block at off into a raw block of at least size bytes.
func (s *shard) carve(off, size uint32) {
	whole := s.unbin(off)
	if whole-size >= minBlock {
		s.addFree(off+size, whole-size) // hidden within the old block until the header below is stored
	} else {
		size = whole
		*s.block(off + size) &^= blockAfterFree
	}
	*s.block(off) = blockHeader(size) | roleRaw
	failpoint.Hit("heap: block carved")
}

// usable is how many bytes the free blocks would hold. Without the mutex it is a guess.
func (s *shard) usable() int {
	return int(s.hdr.free) - int(s.hdr.freeBlocks)*(blockHeaderSize+linkSize)
}

// canScatter reports whether the free blocks together hold size bytes, the first `together` of them in one block.
func (s *shard) canScatter(size, together uint32) bool {
	return s.largestSize() >= together+linkSize && s.usable() >= int(size)
}

// scatter links as few blocks as it can into room for size bytes, and returns the first.
func (s *shard) scatter(size uint32) (first uint32) {
	for link := &first; ; {
		last := max(alignUp(size, blockAlign), minBlock)
		if off := s.fitting(last); off != 0 {
			s.carve(off, last)
			*link = off
			return first
		}
		off := s.largest()
		whole := s.block(off).size()
		s.carve(off, whole)
		*link = off
		*s.block(off) |= blockContinued
		link = s.lastWord(off, whole)
		size -= whole - linkSize - blockHeaderSize
	}
}

// freeBlocks frees the block at off and those that continue it.
func (s *shard) freeBlocks(off uint32) {
	for off != 0 {
		bh := *s.block(off)
		if bh.role() == roleFree {
			panic(damage("a block is freed twice"))
		}
		start, end, next := off, off+bh.size(), uint32(0)
		if bh.continued() {
			next = *s.lastWord(off, bh.size())
		}
		if s.block(end).role() == roleFree {
			end += s.unbin(end)
		}
		if bh&blockAfterFree != 0 {
			start -= s.unbin(off - *s.lastWord(off, 0))
		}
		s.addFree(start, end-start)
		off = next
	}
}
