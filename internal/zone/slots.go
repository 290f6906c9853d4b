package zone

import (
	"encoding/binary"
	"math"
	"sync"
	"time"

	"github.com/prong/prong/internal/sys"
)

// A key's slots are one entry, with a cell for each handle that holds any. So counting them takes as long
// as there are processes, however many slots those hold.
//
//	| owner id: 4 | slots held: 4 | owner id: 4 | slots held: 4 | ...
//
// A cell that holds none is free. Taking or returning a slot is one store, and returning needs no memory. The
// entry goes with its last slot. If its holders have died, it goes when the shard is short of room: see sweep.
const (
	cellSize   = 8
	cellHeldAt = 4
	firstCells = 2 // which makes the entry as large as a rate's
)

// cells is a copy of the value of a key's slots.
type cells []byte

// cellBuffer spares the heap for a key that up to 128 processes hold.
type cellBuffer [128 * cellSize]byte

func (c cells) len() int           { return len(c) / cellSize }
func (c cells) owner(i int) uint32 { return binary.LittleEndian.Uint32(c[i*cellSize:]) }
func (c cells) held(i int) uint32  { return binary.LittleEndian.Uint32(c[i*cellSize+cellHeldAt:]) }

func (c cells) total() (held uint64) {
	for i := range c.len() {
		held += uint64(c.held(i))
	}
	return held
}

// of returns the cell in which the owner holds slots, or else a free one, or else -1.
func (c cells) of(owner uint32) int {
	found := -1
	for i := range c.len() {
		if c.held(i) != 0 && c.owner(i) == owner {
			return i
		} else if c.held(i) == 0 && found < 0 {
			found = i
		}
	}
	return found
}

func (s *shard) cellsAt(off uint32, buf []byte) cells {
	e := s.entry(off)
	value, ok := s.gather(buf, off, e.meta.valueAt(uint32(e.keyLen)), e.meta.valueLen())
	if !ok {
		panic(damage("an entry leads outside the heap"))
	}
	return value
}

// cellWord points at a field of a cell. The entry may be scattered, but its blocks end only between fields.
func (s *shard) cellWord(off uint32, cell int, field uint32) *uint32 {
	e := s.entry(off)
	at := e.meta.valueAt(uint32(e.keyLen)) + uint32(cell)*cellSize + field
	for bh := *s.block(off); bh.continued() && at >= bh.size()-linkSize; bh = *s.block(off) {
		at -= bh.size() - linkSize - blockHeaderSize
		off = *s.lastWord(off, bh.size())
	}
	return sys.At[uint32](s.mem, off+at)
}

// freeDeadCells frees the slots of processes that have died, in the entry at off and in its copy.
func (s *shard) freeDeadCells(off uint32, c cells, now int64) {
	for i := range c.len() {
		if c.held(i) != 0 && !s.z.seemsAlive(c.owner(i), now) {
			*s.cellWord(off, i, cellHeldAt) = 0
			clear(c[i*cellSize:][:cellSize])
		}
	}
}

// dropIfAbandoned removes the slots at off if no live process holds any, and reports whether it did.
func (s *shard) dropIfAbandoned(off uint32, now int64) bool {
	var buf cellBuffer
	c := s.cellsAt(off, buf[:0])
	if s.freeDeadCells(off, c, now); c.total() != 0 {
		return false
	}
	s.remove(off, s.keyAt(off).hash)
	return true
}

// TakeSlot takes one of a key's slots for this handle, unless most of them are held already.
func (z *Zone) TakeSlot(key *LimitKey, most int) (taken bool, err error) {
	k, limit := z.limitKey(spaceSlots, key), min(uint64(most), math.MaxUint32)
	s, room := z.shardOf(k.hash), room{hash: k.hash}
	var buf cellBuffer
	err = s.write(&room, func() error {
		off, c := s.find(&k), cells(buf[:0])
		if off != 0 {
			if c = s.cellsAt(off, buf[:0]); c.total() >= limit || c.of(z.owner.id) < 0 {
				s.freeDeadCells(off, c, z.Now())
			}
		}
		if taken = c.total() < limit; !taken {
			return nil
		}
		if i := c.of(z.owner.id); i >= 0 {
			// A zone cannot have been found vacant with this entry in it, so there is no call of occupy.
			*s.cellWord(off, i, 0) = z.owner.id
			*s.cellWord(off, i, cellHeldAt) = c.held(i) + 1
			return nil
		}
		free := max(c.len(), firstCells) - 1
		c = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(c, z.owner.id), 1)
		for range free {
			c = binary.LittleEndian.AppendUint64(c, 0)
		}
		return s.storeLimit(&record{Key: k, value: c, epoch: z.Epoch(spaceSlots)}, &room)
	})
	return taken && err == nil, limitOutcome(err)
}

// ReturnSlot undoes one TakeSlot of this handle's.
func (z *Zone) ReturnSlot(key *LimitKey) error {
	k := z.limitKey(spaceSlots, key)
	s := z.shardOf(k.hash)
	var buf cellBuffer
	return s.update(func() error {
		off := s.find(&k)
		if off == 0 {
			return nil // the shard was found damaged, and emptied
		}
		c := s.cellsAt(off, buf[:0])
		switch i := c.of(z.owner.id); {
		case i < 0 || c.held(i) == 0:
		case c.total() == 1:
			s.remove(off, k.hash)
		default:
			*s.cellWord(off, i, cellHeldAt) = c.held(i) - 1
		}
		return nil
	})
}

// aliveFor is how long the kernel's answer about an owner is believed. Asking costs a system call, which
// would make each refusal several times dearer.
const aliveFor = 20 * time.Millisecond

// livingOwners has the kernel's recent answers.
type livingOwners struct {
	mu    sync.Mutex
	until int64
	alive map[uint32]bool
}

// seemsAlive is true of an owner that is alive, and may be of one that died less than aliveFor ago.
func (z *Zone) seemsAlive(id uint32, now int64) bool {
	if id == z.owner.id {
		return true
	}
	l := &z.living
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.alive == nil {
		l.alive = map[uint32]bool{}
	}
	if now >= l.until {
		clear(l.alive)
		l.until = now + int64(aliveFor)
	}
	alive, known := l.alive[id]
	if !known {
		alive = z.owner.alive(id)
		l.alive[id] = alive
	}
	return alive
}
