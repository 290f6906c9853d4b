package zone

import (
	"sync/atomic"

	"github.com/prong/prong/internal/sys/failpoint"
)

// A lane makes a change to a chain safe against its writer's death. It is a mutex with room for one
// declaration, and a key's hash picks one of the zone's 16.
//
// A plain write happens under one shard's mutex, so that shard's recovery can tell what was finished.
// A chain spans shards, and nobody holds two at once. Its change therefore takes four steps:
//
//  1. Take the key's lane, and declare there the chain's id and the range of pieces to be added or dropped.
//  2. Write the new pieces, if any, each under its own shard's mutex. No reader looks for them yet.
//  3. Store the head with its new range. This is the moment at which the change happens.
//  4. Clear the lane: remove every declared piece that the head does not cover, and erase the declaration.
//
// The invariant is that each piece is covered by a head, live or doomed, or by a lane's declaration.
// Step 4 asks only what the head says now. So the same code undoes a write that failed, finishes a pop,
// and cleans up after a writer that died anywhere in between, and it can itself die and run again.
// Everyone who takes a lane runs it first.
//
// What makes this hard is eviction, which meets pieces in any shard without holding their lane. A piece
// with no head may be garbage, or may belong to a write in step 2. askHead tells them apart by reading
// the declaration under the mutex of the head's shard: step 3 needs that mutex, so the head cannot
// appear, and the declaration go, between the two looks. Pieces in step 2 thus cannot be evicted, and
// the gate keeps all lanes together from filling the zone with them.
//
// Deleting or evicting a chain takes no lane, since a writer that holds one lane may have to evict the
// chain of another. It only dooms the head, which then serves as the declaration: see reap.
//
// Holding all the shards of a chain would need none of this. But one large write would then stop every
// reader, and a paused one would stop the whole zone.
type lane struct {
	mu       mutex
	id       atomic.Uint64 // the chain being changed, or 0
	head     uint64
	from, to uint64
	space    Space
	_        [22]byte
}

func (z *Zone) laneOf(hash uint64) *lane { return &z.hdr.lanes[hash%uint64(len(z.hdr.lanes))] }

// declare says which pieces the holder is about to add or drop. The id goes last, and makes it count.
func (l *lane) declare(head Key, id, from, to uint64) {
	l.head, l.space, l.from, l.to = head.hash, head.Space, from, to
	l.id.Store(id)
	failpoint.Hit("lane: intent declared")
}

// enterLane takes the lane of a key, and clears up after its last holder.
func (z *Zone) enterLane(hash uint64) (*lane, error) {
	l := z.laneOf(hash)
	if _, err := z.acquire(&l.mu); err != nil {
		return nil, err
	}
	if err := z.clearLane(l); err != nil {
		z.release(&l.mu)
		return nil, err
	}
	return l, nil
}

// inLane runs fn, which writes up to length bytes of pieces, in the lane of a key.
func (z *Zone) inLane(hash uint64, length int, fn func(*lane) error) error {
	// Pieces that have no head yet cannot be evicted. With the gate they stay below half of the zone.
	if length > z.maxValue()/len(z.hdr.lanes) {
		if _, err := z.acquire(&z.hdr.gate); err != nil {
			return err
		}
		defer z.release(&z.hdr.gate)
	}
	l, err := z.enterLane(hash)
	if err != nil {
		return err
	}
	defer z.release(&l.mu)
	err = fn(l)
	failpoint.Hit("lane: about to settle")
	if err != ErrBusy { //nolint:errorlint // never wrapped
		_ = z.clearLane(l) // fn's outcome stands; if this fails, the next holder does it
	}
	return z.result(err)
}

// clearLane removes the declared pieces that their head does not cover.
func (z *Zone) clearLane(l *lane) error {
	p := piece{l.head, l.id.Load(), l.from, l.space}
	if p.id == 0 {
		return nil
	}
	c, _, err := z.headOf(p, false)
	for ; err == nil && p.seq < l.to && z.couldHold(l.to-l.from); p.seq++ {
		if !c.covers(p.seq) {
			err = z.removePiece(p)
		}
	}
	if err == nil {
		l.id.Store(0)
	}
	return err
}

// clearIfIdle is clearLane for a lane that no live process holds. It does not wait for the lane.
func (z *Zone) clearIfIdle(l *lane) error {
	word := l.mu.word.Load()
	if l.id.Load() == 0 || holderOf(word) != 0 && !z.owner.abandoned(holderOf(word)) || !z.seize(&l.mu, word) {
		return nil
	}
	defer z.release(&l.mu)
	return z.clearLane(l)
}

// collectLeftovers removes the pieces that dead processes left behind.
func (z *Zone) collectLeftovers() error {
	for i := range z.hdr.lanes {
		if err := z.clearIfIdle(&z.hdr.lanes[i]); err != nil {
			return err
		}
	}
	for i := range z.shards {
		// A holder may be dead, with a doomed head that is in no queue yet.
		s := &z.shards[i]
		if s.hdr.queues[queueDoomed].oldest != 0 || holderOf(s.hdr.mu.spin()) != 0 {
			if err := s.reap(); err != nil {
				return err
			}
		}
	}
	return z.result(nil)
}
