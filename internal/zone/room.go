package zone

// room is one write's search for memory. The search can take several turns under the
// shard's mutex: only a chain's head can say whether one of its pieces may go, the head lies in another
// shard, and nobody holds two. So a turn that meets such a piece records it here and ends with errRetry.
type room struct {
	hash    uint64 // of the key being written, whose old value is not evicted
	noEvict bool
	hot     bool // the key has earned the main queue, and so have its pieces
	pushing bool // the key's list is not evicted either
	level   bool // the write keeps the shards level: see spread.go

	restoring bool // the write is from a state file, and may use the reserve

	ask        piece // not zero: the piece to ask its head about before the next turn
	evict      bool  // ask is up for eviction, rather than looking expired
	evictLists bool  // every piece of the shard has been spared as often as any entry is, so lists go too
	spared     int   // pieces that were up for eviction and stayed
	collected  bool  // the pieces that dead processes left have been collected
}

// roomFor begins the search for a write to k.
func (z *Zone) roomFor(k Key, noEvict bool) room {
	return room{hash: k.hash, noEvict: noEvict, level: (noEvict || k.Space == Dict && !z.Evicts()) && len(z.shards) > 1}
}

// scatterAbove is the share of a heap that may be free, in holes too small for a new entry, before
// the entry is scattered over them. Until then eviction goes on, which lets holes merge; scattering
// at once would grind the heap into ever smaller blocks.
const scatterAbove = 20 // a twentieth

// allocate returns raw blocks for size bytes, the first `together` of them in one block.
func (s *shard) allocate(size, together uint32, r *room) (uint32, error) {
	whole := alignUp(size, blockAlign)
	for {
		if off := s.fitting(whole); off != 0 {
			s.carve(off, whole)
			return off, nil
		}
		if s.hdr.free > s.z.geo.heapSize()/scatterAbove {
			if s.canScatter(size, together) {
				return s.scatter(size), nil
			}
			if s.hdr.aside != 0 && s.usable() >= int(size) && s.compact(alignUp(together+linkSize, blockAlign)) {
				continue
			}
		}
		if s.hdr.mustReap != 0 || r.ask.id != 0 {
			return 0, errRetry
		}
		if s.reclaim(r) || !r.noEvict && s.evict(r) {
			continue
		}
		if s.canScatter(size, together) {
			return s.scatter(size), nil
		}
		if s.dropDeadLocks() == 0 {
			return 0, ErrNoMemory
		}
	}
}

// write is update for an fn that allocates: it does what allocate could not, and calls fn again.
func (s *shard) write(r *room, fn func() error) error {
	r.spared = 0
	for range 8 * s.z.geo.maxItems() {
		err := s.update(fn)
		switch ask := r.ask; {
		case err == errRetry && ask.id != 0: //nolint:errorlint // never wrapped
			r.ask = piece{}
			if err := s.z.askHead(ask, r); err != nil {
				return err
			}
		case err == errRetry: //nolint:errorlint // never wrapped
		case err == ErrNoMemory && !r.collected && s.hdr.pieces != 0: //nolint:errorlint // never wrapped
			r.collected = true
			if err := s.z.collectLeftovers(); err != nil {
				return err
			}
		default:
			r.ask = piece{}
			return err
		}
	}
	return ErrNoMemory
}
