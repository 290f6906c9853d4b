package zone

// Expired and purged entries stay until their memory is needed. The due table then says which few
// buckets to look in, so they all go before any live entry does, at a small cost for each.

func (s *shard) setAllDue(when int64) {
	s.hdr.due = when
	for i := range s.due {
		s.due[i] = when
	}
}

// dueOf is when the memory of e may be reclaimed, unless it is purged first.
func dueOf(e *entry) int64 {
	if e.deadline == 0 || e.meta&metaKeep != 0 {
		return never
	}
	return max(e.deadline, 0) // one from a state file can be negative
}

func (s *shard) markDue(hash uint64, e *entry) {
	when := dueOf(e)
	if e.space == spaceSlots {
		when = 0 // its holders may die at any time
	}
	if when == never {
		return
	}
	if group := &s.due[s.bucketOf(hash)/bucketsPerGroup]; when < *group {
		*group = when
		s.hdr.due = min(s.hdr.due, when)
	}
}

// isPurged reports whether the space of the entry at off, or of its head, was purged after it was written.
func (s *shard) isPurged(off uint32) bool {
	e := s.entry(off)
	if e.space == spacePieces {
		return e.epoch != s.z.Epoch(pieceOf(s.name(off)).space)
	}
	return e.epoch != s.z.Epoch(e.space)
}

// reclaim sweeps one group of buckets that may hold dead entries, and reports whether there was one.
func (s *shard) reclaim(r *room) bool {
	h := s.hdr
	if purges := s.z.hdr.purges.Load(); purges != h.purges {
		s.setAllDue(0)
		h.purges = purges
	}
	if h.due == never {
		return false
	}
	now := s.z.Now()
	if h.due > now {
		return false
	}
	soonest, group := int64(never), h.sweepFrom
	for range s.due {
		if s.due[group] <= now {
			h.sweepFrom = group
			s.sweep(group, now, r)
			return true
		}
		soonest = min(soonest, s.due[group])
		if group++; int(group) == len(s.due) {
			group = 0
		}
	}
	h.due = soonest
	return false
}

func (s *shard) sweep(group uint32, now int64, r *room) {
	soonest := int64(never)
	for off := range s.inBuckets(group*bucketsPerGroup, bucketsPerGroup) {
		switch e := s.entry(off); {
		case e.space == spaceSlots:
			if !s.dropIfAbandoned(off, now) {
				soonest = min(soonest, now+int64(aliveFor))
			}
		case dueOf(e) > now && !s.isPurged(off):
			soonest = min(soonest, dueOf(e))
		case e.space == spacePieces:
			// A piece's deadline is a copy, which may be out of date.
			r.ask, r.evict = pieceOf(s.name(off)), false
			soonest = 0
			if r.ask.id == 0 {
				panic(damage("a piece belongs to no chain"))
			}
		default:
			s.removeDead(off)
		}
	}
	s.due[group] = soonest
}

func (s *shard) removeDead(off uint32) {
	if s.entry(off).space.isUsers() && !s.isPurged(off) {
		s.hdr.expirations++
	}
	s.remove(off, s.keyAt(off).hash)
}

// FlushExpired frees every expired or purged entry, and returns how many there were.
func (z *Zone) FlushExpired() (int, error) {
	removed := 0
	err := z.updateEach(func(s *shard) {
		s.dropDeadLocks()
		now := z.Now()
		for off := range s.inBuckets(0, z.geo.buckets) {
			e := s.entry(off)
			if e.space == spaceSlots {
				s.dropIfAbandoned(off, now)
			} else if e.space != spacePieces && (e.deadline != 0 && e.deadline <= now || s.isPurged(off)) {
				if e.space.isUsers() {
					removed++
				}
				s.removeDead(off)
			}
		}
	})
	if err != nil {
		return removed, err
	}
	return removed, z.collectLeftovers()
}

// Expire gives a live entry a new deadline.
func (z *Zone) Expire(k Key, deadline int64) error {
	s := z.shardOf(k.hash)
	var sooner chain
	err := s.update(func() error {
		off := s.find(&k)
		if !s.isLive(off) {
			return ErrNotFound
		}
		e := s.entry(off)
		if e.meta.isChain() && deadline != 0 && (e.deadline == 0 || deadline < e.deadline) {
			sooner = s.chainAt(off)
		}
		e.deadline = deadline
		s.markDue(k.hash, e)
		return nil
	})
	// Pieces that expire too early are put right when they come due; too late, they would not come due.
	for seq := sooner.from; err == nil && seq < sooner.to; seq++ {
		if z.setPieceDeadline(piece{k.hash, sooner.id, seq, k.Space}, deadline) != nil {
			break // the deadline is set; the rest of the chain is merely reclaimed later
		}
	}
	return err
}
