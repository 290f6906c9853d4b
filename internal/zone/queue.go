package zone

import "github.com/prong/prong/internal/sys/failpoint"

// queue is a list of entries, oldest first. Each entry is in the one that queueOf gives, unless it is
// set aside: see keep.go.
type queue struct {
	oldest, newest uint32
	bytes          uint32 // of the entries' first blocks
}

const (
	queueSmall  = iota // on probation
	queueMain          // used again while on probation
	queuePinned        // never evicted
	queueDoomed        // heads of chains whose pieces have yet to be removed
	queueCount
)

func (s *shard) queueOf(e *entry) *queue {
	switch {
	case e.block.role() == roleDoomed:
		return &s.hdr.queues[queueDoomed]
	case e.space.pinned():
		return &s.hdr.queues[queuePinned]
	case e.block&blockInMain != 0:
		return &s.hdr.queues[queueMain]
	}
	return &s.hdr.queues[queueSmall]
}

func (s *shard) enqueue(off uint32) {
	e := s.entry(off)
	if e.space.isLimit() || !s.z.Evicts() && e.block.role() == roleEntry && s.z.keeps(e.space, s.name(off)) {
		s.setAside(off)
		return
	}
	q := s.queueOf(e)
	e.older, e.newer = q.newest, 0
	if q.newest != 0 {
		s.entry(q.newest).newer = off
	} else {
		q.oldest = off
	}
	failpoint.Hit("queue: half added")
	q.newest = off
	q.bytes += e.block.size()
}

func (s *shard) dequeue(off uint32) {
	e := s.entry(off)
	q := s.queueOf(e)
	if s.isAside(off) {
		s.hdr.aside -= e.block.size()
	}
	if e.older != 0 {
		s.entry(e.older).newer = e.newer
	} else {
		q.oldest = e.newer
	}
	failpoint.Hit("queue: half removed")
	if e.newer != 0 {
		s.entry(e.newer).older = e.older
	} else {
		q.newest = e.older
	}
	q.bytes -= e.block.size()
}

// inQueue yields a queue's entries. The caller may remove the entry that it is given.
func (s *shard) inQueue(which int) func(func(uint32) bool) {
	return func(yield func(uint32) bool) {
		for off, steps := s.hdr.queues[which].oldest, s.z.geo.maxItems(); off != 0; steps-- {
			if steps == 0 {
				panic(damage("a queue runs in a circle"))
			}
			next := s.entry(off).newer
			if !yield(off) {
				return
			}
			off = next
		}
	}
}
