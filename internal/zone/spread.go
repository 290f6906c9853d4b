package zone

import "errors"

// A key belongs to one shard, and a shard holds only a dozen or two of the longest plain values. By
// chance alone, one shard is then full while the zone is half empty. A write that may evict anything
// does not care, but one with NoEvict, or to a dictionary that is kept, would be refused.
//
// So such writes keep the shards level. A value that would put its shard too far ahead of its
// neighbours is spread: it is stored as a chain, which leaves only a small head in the key's shard.
// The chain starts in the emptiest shard, which its id decides, and each piece takes what its own
// shard can spare, down to nothing. Readers need no change for that, since they join pieces of any length.
//
// Spreading only once a shard is full would be simpler, but would leave no room there for the head,
// or for the short values that come later. Memory that the write may evict counts as free in all this.

const (
	// A shard is compared with this many, itself included, so that the cost does not grow with the zone.
	neighbours = 16
	// A shard may be fuller than their average by this share of its heap.
	leadShare = 16 // a sixteenth
	// A shard is compared with them again once it has changed by this share.
	marginShare = 64
	// This share of each heap is left for heads and for empty pieces.
	headShare = 128

	pieceOverhead = entrySize + pieceNameSize + blockAlign
)

// putLevel stores a value that one entry could hold, and spreads it if its shard cannot spare the room.
func (z *Zone) putLevel(r *record, p *Put, room *room) error {
	size, _ := r.size()
	fits, err := z.staysLevel(z.shardIndex(r.hash), int(size), room)
	if err != nil {
		return err
	}
	if !fits {
		if err := z.putChain(*r, p, room); !errors.Is(err, ErrNoMemory) {
			return err
		}
		return z.putEntry(r, p, room) // the zone is all but full, and the room for heads may as well be used
	}
	if err := z.putEntry(r, p, room); !errors.Is(err, ErrNoMemory) {
		return err
	}
	return z.putChain(*r, p, room) // another writer took the room
}

// putLong stores a value that no entry could hold. A cache's is cut into equal pieces, which is quicker.
// But kept keys may leave some shard no room for its share, and then the pieces are cut to fit.
func (z *Zone) putLong(r *record, p *Put, room *room) error {
	err := z.putChain(*r, p, room)
	if !errors.Is(err, ErrNoMemory) || room.level || z.Evicts() || len(z.shards) == 1 {
		return err
	}
	room.level = true
	return z.putChain(*r, p, room)
}

// staysLevel reports whether shard i can spare that many bytes. A look at the neighbours costs a cache
// miss for each, so one that finds room to spare holds until the shard itself has changed by that much.
func (z *Zone) staysLevel(i uint32, bytes int, r *room) (bool, error) {
	s, margin := &z.shards[i], int(z.geo.heapSize()/marginShare)
	now, then := s.obtainable(r), int(s.levelWith.Load())
	if then != 0 && now-bytes >= then-margin && now <= then+margin {
		return true, nil
	}
	spare, err := z.spare(i, bytes, r)
	if spare >= margin {
		s.levelWith.Store(int64(now))
	}
	return spare >= bytes, err
}

// survey returns the emptiest of shard i and its neighbours, and their average obtainable bytes.
func (z *Zone) survey(i uint32, r *room) (emptiest uint32, average int) {
	n, most, sum := min(neighbours, z.geo.shards), -1, 0
	for range n {
		bytes := z.shards[i].obtainable(r)
		if bytes > most {
			emptiest, most = i, bytes
		}
		sum += bytes
		if i++; i == z.geo.shards {
			i = 0
		}
	}
	return emptiest, sum / int(n)
}

// spare is how many bytes shard i can take and stay level. If that is less than wanted, the shard
// first frees all that has expired, which until then may look like memory in use.
func (z *Zone) spare(i uint32, wanted int, r *room) (int, error) {
	s, heap := &z.shards[i], int(z.geo.heapSize())
	floor := heap / headShare
	if !z.Evicts() && !r.restoring {
		floor += z.geo.reserve()
	}
	_, average := z.survey(i, r)
	leave := max(average-heap/leadShare, floor)
	if spare := s.obtainable(r) - leave; spare >= wanted {
		return spare, nil
	}
	err := s.write(r, func() error {
		if err := s.reclaimAll(r); err != nil {
			return err
		}
		return s.obtain(floor+wanted, r)
	})
	if errors.Is(err, ErrNoMemory) {
		err = nil // it can take less than wanted
	}
	return s.obtainable(r) - leave, err
}

// reclaimAll frees all that has expired. It is for use within write.
func (s *shard) reclaimAll(r *room) error {
	for s.reclaim(r) {
		if s.hdr.mustReap != 0 || r.ask.id != 0 {
			return errRetry
		}
	}
	return nil
}

// newChainID returns the id for the chain of a key. To keep the shards level, it puts piece 0 in the emptiest.
func (z *Zone) newChainID(hash uint64, r *room) uint64 {
	if !r.level {
		return z.hdr.chains.Add(1)
	}
	shards := uint64(z.geo.shards)
	first, _ := z.survey(z.shardIndex(hash), r)
	// Of any `shards` ids in a row, one puts piece 0 in the shard that we want.
	last := z.hdr.chains.Add(shards)
	return last - (last-uint64(first))%shards
}

// pieceLength is how much of the rest of a value goes into a piece in shard i.
func (z *Zone) pieceLength(i uint32, rest int, r *room) (int, error) {
	n := min(rest, z.geo.pieceSize())
	if !r.level || n <= pieceOverhead { // passing a shard by would cost it as much
		return n, nil
	}
	spare, err := z.spare(i, n+pieceOverhead, r)
	return max(min(n, spare-pieceOverhead), 0), err
}
