package zone

import (
	"encoding/binary"
	"fmt"
	"runtime"
	"sync/atomic"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/sys/failpoint"
)

// shard is this process's view of one shard. Its methods need hdr.mu unless they say otherwise.
type shard struct {
	z       *Zone
	hdr     *shardHeader
	mem     []byte
	buckets []uint32
	uses    []byte
	ghosts  []byte
	due     []int64 // by group of buckets: none of its entries expires before this

	levelWith atomic.Int64 // the obtainable bytes with which this process last found it level: see staysLevel
	recountAt atomic.Int64 // when this process may next count what is set aside: see recountAside
}

func viewShard(z *Zone, mem []byte) shard {
	g := &z.geo
	return shard{
		z: z, mem: mem,
		hdr:     sys.At[shardHeader](mem, 0),
		due:     sys.Slice[int64](mem, shardHeaderSize, g.groups),
		buckets: sys.Slice[uint32](mem, g.bucketsAt, g.buckets),
		uses:    mem[g.usesAt:g.ghostsAt],
		ghosts:  mem[g.ghostsAt:][:g.buckets],
	}
}

// update runs fn under the shard's mutex, then removes the pieces of any chain that fn doomed.
func (s *shard) update(fn func() error) error {
	doomed, err := s.locked(fn)
	if doomed {
		// fn's work is done whether this succeeds or not: what is left is collected when memory is needed.
		_ = s.reap()
	}
	return err
}

// updateEach is update for one shard after another, until there is an error.
func (z *Zone) updateEach(fn func(*shard)) (err error) {
	for i := 0; i < len(z.shards) && err == nil; i++ {
		err = z.shards[i].update(func() error { fn(&z.shards[i]); return nil })
	}
	return err
}

// locked runs fn under the shard's mutex, after recovery if the last holder died.
//
// Only a stray write or a damaged file makes a shard inconsistent. Every access is bounds-checked, so
// that shows as a panic here; the shard is emptied and the operation fails.
func (s *shard) locked(fn func() error) (doomed bool, err error) {
	orphaned, err := s.z.acquire(&s.hdr.mu)
	if err != nil {
		return false, err
	}
	finished := false
	defer func() {
		if !finished {
			err = damageError(recover())
			s.empty()
		}
		doomed = s.hdr.mustReap != 0
		if doomed {
			s.hdr.mustReap = 0
		}
		failpoint.Hit("shard: about to unlock")
		s.z.release(&s.hdr.mu)
		err = s.z.result(err)
	}()
	failpoint.Hit("shard: locked")
	if orphaned {
		s.rebuild()
	}
	err = fn()
	finished = true
	return false, err
}

// catchDamage is deferred by code that only reads a shard, so that damage is an error and empties nothing.
func catchDamage(err *error) {
	if panicked := recover(); panicked != nil {
		*err = damageError(panicked)
	}
}

func damageError(panicked any) error {
	switch panicked.(type) {
	case damage, runtime.Error:
		return fmt.Errorf("%w: %v", ErrCorrupt, panicked)
	}
	panic(panicked)
}

// store puts r in place of the entry at old, if any. On an error, old is untouched.
func (s *shard) store(old uint32, r *record, room *room) error {
	if s.z.hdr.vacancy.Load() != unwatched {
		if err := s.z.occupy(r.Space); err != nil {
			return err
		}
	}
	if old != 0 && !s.entry(old).meta.isChain() && s.rewrite(old, r) {
		return nil
	}
	// A new value keeps its key's standing, even if making room removes the expired old one.
	var main bool
	var uses byte
	if old != 0 {
		main, uses = s.entry(old).block&blockInMain != 0, min(s.usesOf(old)+1, maxUses)
	} else {
		main = room.hot || s.wasEvictedLately(r)
	}
	size, together := r.size()
	if s.usable() < int(size)+s.z.geo.reserve() && s.z.keeps(r.Space, r.Name) {
		if err := s.spareReserve(old, size, room); err != nil {
			return err
		}
	}
	off, err := s.allocate(size, together, room)
	if err != nil {
		return err
	}
	s.fill(off, r)
	s.setUses(off, uses)
	failpoint.Hit("store: filled")
	bh := s.block(off)
	if main {
		*bh |= blockInMain
	}
	*bh = *bh&^roleMask | roleEntry
	// Until the old entry is gone the key has two. No reader sees that, and recovery keeps either.
	failpoint.Hit("store: finished")
	if old != 0 {
		if old = s.find(&r.Key); old != 0 {
			s.remove(old, r.hash)
		}
	}
	s.index(off, r.hash)
	return nil
}

// remove takes an entry out of the shard.
func (s *shard) remove(off uint32, hash uint64) {
	s.unindex(off, hash)
	e := s.entry(off)
	if !e.meta.isChain() {
		s.freeBlocks(off)
		return
	}
	e.block |= roleDoomed
	failpoint.Hit("remove: doomed")
	s.enqueue(off)
	s.hdr.mustReap = 1
}

// journal holds a new value while it is copied over the old one, so that recovery can finish the copy.
type journal struct {
	deadline int64
	epoch    uint32
	meta     meta
	rest     [flagsSize + maxRewrite]byte // what follows the key
}

const maxRewrite = 556

// rewrite overwrites the entry at off where it lies, if r is short and fills its block as well.
// That spares the allocator, the index and the queues, and their cache misses.
func (s *shard) rewrite(off uint32, r *record) bool {
	bh := *s.block(off)
	size, _ := r.size()
	if len(r.value) > maxRewrite || bh.continued() || size > bh.size() || bh.size()-size >= minBlock+blockAlign {
		return false
	}
	j := &s.hdr.journal
	j.deadline, j.epoch, j.meta = r.deadline, r.epoch, r.meta()
	binary.LittleEndian.PutUint32(j.rest[:], r.flags)
	copy(j.rest[j.meta&metaFlagged:], r.value)
	failpoint.Hit("rewrite: journal written")
	s.hdr.rewriting = off
	s.replay()
	s.markDue(r.hash, s.entry(off))
	s.use(off)
	return true
}

// replay copies the journal to its entry. Doing so twice does no harm.
func (s *shard) replay() {
	j, off := &s.hdr.journal, s.hdr.rewriting
	e := s.entry(off)
	e.deadline, e.epoch, e.meta = j.deadline, j.epoch, j.meta
	failpoint.Hit("rewrite: half copied")
	copy(s.mem[off+entrySize+uint32(e.keyLen):off+e.block.size()], j.rest[:j.meta.valueLen()+uint32(j.meta&metaFlagged)])
	failpoint.Hit("rewrite: copied")
	s.hdr.rewriting = 0
}
