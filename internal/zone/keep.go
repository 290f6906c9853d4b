package zone

import (
	"errors"
	"fmt"
	"time"
)

// A cache's entries are copies, but a dictionary's are often the only ones. So a zone either keeps its
// dictionary or lets it be evicted. The header says which, and the answer can change while the zone is in use.
//
// A kept entry is set aside: it is in no queue, so eviction never has to step over it, and a shard
// that has nothing else refuses a write at once. The change of kind is one store, and each shard
// follows when it is next short of room. It sets its keys aside, or puts them all back.
//
// The pinned queue would be the plain place for them. But the format derives an entry's queue from its
// space and its block's header, and processes that know nothing of keeping may still be draining. So an entry that
// is set aside counts as a member of the main queue, in that queue's bytes too, and has itself for both
// neighbours. Unlinking it in the usual way then changes nothing else.

// The values of header.kind.
const (
	kindUndeclared = 0 // it evicts, since nobody has said what it should do
	kindKeeping    = 1
	kindEvicting   = 2
)

// SetEvicts says whether the dictionary's keys may be evicted from now on, by any handle. A zone
// that is full of keys evicts some before it stops, since it could not get its reserve afterwards.
func (z *Zone) SetEvicts(evicts bool) {
	if !evicts && z.Evicts() {
		for i := range z.shards {
			_ = z.shards[i].prepareToKeep() // one that is busy or damaged goes without its reserve
		}
	}
	z.hdr.kind.Store(kindOf(evicts))
}

// prepareToKeep evicts until the reserve is free, unless caches hold what it lacks. It takes the mutex.
func (s *shard) prepareToKeep() error {
	reserve := s.z.geo.reserve()
	if s.usable() >= reserve && s.hdr.allAside == 0 {
		return nil
	}
	var r room
	return s.write(&r, func() error {
		s.hdr.allAside = 0
		if s.usable()+s.cached(reserve) >= reserve {
			return nil
		}
		for s.usable() < reserve {
			if s.hdr.mustReap != 0 || r.ask.id != 0 {
				return errRetry
			}
			if !s.reclaim(&r) && !s.evict(&r) {
				return nil
			}
		}
		return nil
	})
}

// cached is the size of the entries that even a zone that keeps may evict. It counts only until there is enough.
func (s *shard) cached(enough int) (bytes int) {
	for off := range s.blocks {
		if bh := *s.block(off); bh.role() == roleEntry {
			if space := s.entry(off).space; !space.pinned() && !space.isLimit() && !isDictionarys(space, s.name(off)) {
				bytes += int(bh.size())
			}
		}
		if bytes >= enough {
			break
		}
	}
	return bytes
}

func kindOf(evicts bool) uint32 {
	if evicts {
		return kindEvicting
	}
	return kindKeeping
}

// Evicts reports whether the dictionary's keys may be evicted.
func (z *Zone) Evicts() bool { return z.hdr.kind.Load() != kindKeeping }

// keeps reports whether the entry with that key is exempt from eviction as a part of the dictionary.
func (z *Zone) keeps(space Space, name string) bool {
	return !z.Evicts() && isDictionarys(space, name)
}

func isDictionarys(space Space, name string) bool {
	return space == Dict || space == spacePieces && pieceOf(name).space == Dict
}

func (s *shard) isAside(off uint32) bool { return s.entry(off).older == off }

// setAside is enqueue for an entry that is kept.
func (s *shard) setAside(off uint32) {
	e := s.entry(off)
	e.block |= blockInMain
	e.older, e.newer = off, off
	s.hdr.queues[queueMain].bytes += e.block.size()
	s.hdr.aside += e.block.size()
	if s.hdr.allBack != 0 && !e.space.isLimit() {
		s.hdr.allBack = 0
	}
}

// setAllAside takes the keys that are older than the zone's kind out of the queues, where they count as obtainable.
func (s *shard) setAllAside() {
	if s.hdr.allAside != 0 || s.z.Evicts() {
		return
	}
	for off := range s.blocks {
		if s.block(off).role() == roleEntry && !s.isAside(off) && isDictionarys(s.entry(off).space, s.name(off)) {
			s.moveToMain(off)
		}
	}
	s.hdr.allAside = 1
}

// putBack hands the keys that are set aside over to eviction, if the zone has come to evict them.
func (s *shard) putBack() {
	if s.hdr.aside == 0 || s.hdr.allBack != 0 || !s.z.Evicts() {
		return
	}
	s.hdr.aside, s.hdr.allAside, s.hdr.allBack = 0, 0, 1
	for off := range s.blocks {
		if bh := *s.block(off); bh.role() == roleEntry && s.isAside(off) {
			s.hdr.queues[queueMain].bytes -= bh.size()
			s.enqueue(off)
		}
	}
}

// mainBytes is the size of the main queue without what is set aside.
func (s *shard) mainBytes() uint32 {
	bytes := s.hdr.queues[queueMain].bytes
	return bytes - min(s.hdr.aside, bytes)
}

// recountEvery bounds how often a process walks a shard's main queue.
const recountEvery = time.Second

// recountAside reports whether it has found more in the main queue than mainBytes said. A process that knows nothing
// of setting aside frees such entries, or queues them at a recovery, and leaves their count too high for good.
func (s *shard) recountAside() bool {
	now := s.z.Now()
	if now < s.recountAt.Load() {
		return false
	}
	s.recountAt.Store(now + int64(recountEvery))
	believed, queued := s.mainBytes(), uint32(0)
	for off := range s.inQueue(queueMain) {
		queued += s.block(off).size()
	}
	s.hdr.aside = s.hdr.queues[queueMain].bytes - queued
	return queued > believed
}

// obtainable is about how many bytes the search r could find in the shard, or fewer. Without the mutex it is a guess.
func (s *shard) obtainable(r *room) int {
	if r.noEvict {
		return s.usable()
	}
	return s.usable() + int(s.hdr.queues[queueSmall].bytes) + int(s.mainBytes())
}

// reserve is the part of each heap that a kept dictionary leaves to others. With it, a zone that is
// full of keys still gives out locks, opens caches and passes events.
func (g *geometry) reserve() int { return int(max(g.heapSize()/128, 256)) }

// spareReserve makes sure that a kept entry of size bytes, in place of the one at old if any, leaves
// the reserve alone. One that is no larger than the old may borrow from it.
func (s *shard) spareReserve(old, size uint32, r *room) error {
	growth := int(size)
	if old != 0 {
		e := s.entry(old)
		growth -= int(e.meta.valueAt(uint32(e.keyLen)) + e.meta.valueLen())
	}
	if growth <= 0 || r.restoring {
		return nil
	}
	s.setAllAside()
	return s.obtain(growth+s.z.geo.reserve(), r)
}

// obtain frees memory until that many bytes are known to be obtainable.
func (s *shard) obtain(bytes int, r *room) error {
	for s.obtainable(r) < bytes {
		if s.hdr.mustReap != 0 || r.ask.id != 0 {
			return errRetry
		}
		if !s.reclaim(r) && (r.noEvict || !s.evict(r)) && s.dropDeadLocks() == 0 {
			return ErrNoMemory
		}
	}
	return nil
}

var errFull = fmt.Errorf(`%w: make the zone larger, or let it evict the dictionary's keys ("evict" in shared_dict, or shm.Evicting)`, ErrNoMemory)

// outcome is the last step of a write to k. It counts a refusal, and names its cures.
func (z *Zone) outcome(k Key, err error) error {
	if err == nil || !errors.Is(err, ErrNoMemory) {
		return err
	}
	s := z.shardOf(k.hash)
	if k.Space == Dict {
		s.hdr.refusals.Add(1)
	}
	if z.Evicts() {
		return err
	}
	return errFull
}
