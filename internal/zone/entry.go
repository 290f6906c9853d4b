package zone

import (
	"encoding/binary"
	"slices"

	"github.com/prong/prong/internal/sys"
)

// entry is the start of an entry's first block.
//
//	| entry: 36 bytes | key | the user's flags: 4 bytes, if not 0 | value ...
//
// The key, the flags and the first togetherValue bytes of the value are always in that block.
type entry struct {
	block        blockHeader
	next         uint32 // in its bucket
	deadline     int64  // 0: none
	older, newer uint32 // in its queue
	epoch        uint32 // of its space when it was written
	meta         meta
	keyLen       uint16
	space        Space
}

const (
	entrySize     = 36
	flagsSize     = 4
	togetherValue = 64
)

// meta is the length of the value, shifted past these eight bits.
type meta uint32

const (
	kindPlain   meta = 0
	kindCounter meta = 1 // the value is padding, then an aligned int64
	kindLarge   meta = 2 // the value is a chain whose pieces hold the real value
	kindList    meta = 3 // the value is a chain whose pieces hold the elements
	kindMask    meta = 3

	metaFlagged meta = 1 << 2
	metaKeep    meta = 1 << 3 // once expired, it is evicted like a live entry rather than first
	metaElement meta = 1 << 4 // a piece of a list
	metaFirst   meta = 1 << 5 // the piece begins an element
	metaLast    meta = 1 << 6 // the piece ends an element
)

func (m meta) kind() meta       { return m & kindMask }
func (m meta) isChain() bool    { return m.kind() >= kindLarge }
func (m meta) valueLen() uint32 { return uint32(m >> 8) }
func (m meta) traits() meta     { return m & 0xff &^ metaFlagged }

// valueAt is the distance from the start of an entry to its value.
func (m meta) valueAt(keyLen uint32) uint32 { return entrySize + keyLen + uint32(m&metaFlagged) }

// record is an entry on its way into a shard.
type record struct {
	Key
	value    []byte
	deadline int64
	epoch    uint32
	flags    uint32
	traits   meta // without the length and metaFlagged
}

func (r *record) meta() meta {
	m := r.traits | meta(len(r.value))<<8
	if r.flags != 0 {
		m |= metaFlagged
	}
	return m
}

// size is the number of bytes that r takes, and how many of them must be in its first block.
func (r *record) size() (size, together uint32) {
	at, n := r.meta().valueAt(uint32(len(r.Name))), uint32(len(r.value))
	return at + n, at + min(n, togetherValue)
}

func (s *shard) entry(off uint32) *entry { return sys.At[entry](s.mem, off) }

// name is the key of the entry at off. It points into the zone.
func (s *shard) name(off uint32) string {
	return sys.String(s.mem[off+entrySize:][:s.entry(off).keyLen])
}

// short is the value at off, which is no longer than togetherValue. It points into the zone.
func (s *shard) short(off uint32) []byte {
	e := s.entry(off)
	return s.mem[off+e.meta.valueAt(uint32(e.keyLen)):][:e.meta.valueLen()]
}

// recordAt undoes fill. It appends the stored bytes to buf. The name points into the zone, and has no hash.
func (s *shard) recordAt(off uint32, buf []byte) record {
	e := s.entry(off)
	info := Info{meta: e.meta}
	value, ok := s.copyValue(buf, off, int(e.keyLen), 0, &info)
	if !ok {
		panic(damage("an entry leads outside the heap"))
	}
	return record{Key{Name: s.name(off), Space: e.space}, value, e.deadline, e.epoch, info.Flags, e.meta.traits()}
}

// fill writes r to the raw blocks that start at off.
func (s *shard) fill(off uint32, r *record) {
	e := s.entry(off)
	e.deadline, e.epoch, e.meta = r.deadline, r.epoch, r.meta()
	e.keyLen, e.space = uint16(len(r.Name)), r.Space
	at := off + entrySize + uint32(copy(s.mem[off+entrySize:], r.Name))
	if r.flags != 0 {
		binary.LittleEndian.PutUint32(s.mem[at:], r.flags)
		at += flagsSize
	}
	for value := r.value; ; at = off + blockHeaderSize {
		bh := *s.block(off)
		if !bh.continued() {
			copy(s.mem[at:off+bh.size()], value)
			return
		}
		value = value[copy(s.mem[at:off+bh.size()-linkSize], value):]
		off = *s.lastWord(off, bh.size())
	}
}

// inHeap reports whether a block could start at off and be n bytes long.
func (s *shard) inHeap(off, n uint32) bool {
	return off%blockAlign == 0 && uint64(off)+uint64(n) <= uint64(len(s.mem))
}

// gather appends n bytes of the value at off, which starts skip bytes into the block. It is safe
// without the mutex: on blocks that make no sense it gives up.
func (s *shard) gather(dst []byte, off, skip, n uint32) (_ []byte, ok bool) {
	if n > uint32(len(s.mem)) {
		return dst, false
	}
	for ; s.inHeap(off, minBlock); skip = blockHeaderSize {
		bh := *s.block(off)
		room := bh.size()
		if room < minBlock || !s.inHeap(off, room) {
			break
		}
		if bh.continued() {
			room -= linkSize
		}
		if skip+n <= room {
			return append(dst, s.mem[off+skip:off+skip+n]...), true
		}
		if !bh.continued() || skip > room {
			break
		}
		dst = append(slices.Grow(dst, int(n)), s.mem[off+skip:off+room]...)
		n -= room - skip
		off = *s.lastWord(off, bh.size())
	}
	return dst, false
}
