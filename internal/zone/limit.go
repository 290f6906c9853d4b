package zone

import (
	"errors"
	"fmt"

	"github.com/prong/prong/internal/sys"
)

// Package limit has two kinds of entry: a key's rate (rate.go) and its slots (slots.go). Each is read and
// changed in one hold of its shard's mutex. They are in this package since their memory follows rules of its own.
//
// Eviction by use would forgive a blocked client as soon as enough new keys had come, whether a limiter's or a
// cache's. So these entries are set aside in every kind of zone (see keep.go), and no other write takes their room.
// Refusing newcomers once the zone is full would let anybody lock all others out. So a new entry takes free
// memory, then what has expired, then what may be evicted, and at last the room of a rate that is forgotten.
//
// That rate is the lightest of a sample: the one nearest to having recovered, as a share of its own burst. The time
// that it has left would not do, since every client of a limit by the second is nearer in time than any newcomer
// to a limit by the day. Only the newcomer's limiter and the one that has most of the sample give up a key.
// So a flood on one limiter takes from that one, and a small limiter can still grow beside a large one.

// A LimitKey is the key of a limit's entry. The zone only compares the limiters.
//
//	| client: 17 | limiter: 11 |
type LimitKey [28]byte

// LimiterAt is where the limiter begins in a LimitKey.
const LimiterAt = 17

const (
	// Limits leave this share of a heap to the dictionary, to caches and to locks.
	limitMarginShare = 16

	// A sample has sampleSize rates. While all that may go are at their limit, up to maxSamples are taken.
	sampleSize, maxSamples = 32, 8
	// sampledBuckets bounds the search in a shard that has few rates.
	sampledBuckets = 2048
)

func (z *Zone) limitKey(space Space, key *LimitKey) Key { return z.Key(space, sys.String(key[:])) }

var errNoRoomForLimits = fmt.Errorf("%w: the zone is full of held slots or of the dictionary's keys: make it larger, or give the limiter one of its own", ErrNoMemory)

func limitOutcome(err error) error {
	if err != nil && errors.Is(err, ErrNoMemory) {
		return errNoRoomForLimits
	}
	return err
}

// storeLimit is store for the entry of a limit.
func (s *shard) storeLimit(r *record, room *room) error {
	if err := s.makeRoomForLimit(r, room); err != nil {
		return err
	}
	for range sampleSize { // one rate's room is enough, but for the slots of many processes
		if err := s.store(s.find(&r.Key), r, room); !errors.Is(err, ErrNoMemory) {
			return err
		}
		lightest, _ := s.lightestRate(&r.Key)
		if lightest == 0 {
			break
		}
		s.forget(lightest)
	}
	return ErrNoMemory
}

// makeRoomForLimit forgets a rate if r would take from the margin. Where something else has filled the
// shard, that would leave the few rates no room at all, so they may have half of the reserve.
func (s *shard) makeRoomForLimit(r *record, room *room) error {
	size, _ := r.size()
	lacks := func(spare int) bool { return s.obtainable(room) < int(size)+spare }
	s.putBack()
	s.setAllAside()
	for lacks(int(s.z.geo.heapSize() / limitMarginShare)) {
		if s.hdr.mustReap != 0 || room.ask.id != 0 {
			return errRetry
		}
		if s.reclaim(room) || s.recountAside() {
			continue
		}
		switch lightest, isOfMany := s.lightestRate(&r.Key); {
		case !isOfMany && !lacks(s.z.geo.reserve()/2):
		case lightest == 0:
			return ErrNoMemory
		default:
			s.forget(lightest)
		}
		break
	}
	return nil
}

func (s *shard) forget(off uint32) {
	s.remove(off, s.keyAt(off).hash)
	s.hdr.evictions++
}

// lightestRate returns the rate to forget for a newcomer, or 0, and whether it was picked from a whole sample.
// It looks from the newcomer's bucket on, which no client can predict.
func (s *shard) lightestRate(newcomer *Key) (lightest uint32, isOfMany bool) {
	var buf [sampleSize + 8]uint32
	now, least := s.z.Now(), 0.0
	bucket, unseen := s.bucketOf(newcomer.hash), min(s.z.geo.buckets, sampledBuckets)
	for range maxSamples {
		sample := buf[:0]
		for ; unseen > 0 && len(sample) < sampleSize; unseen-- {
			for off := range s.inBuckets(bucket, 1) {
				if s.entry(off).space == spaceRates {
					sample = append(sample, off)
				}
			}
			if bucket++; bucket == s.z.geo.buckets {
				bucket = 0
			}
		}
		isOfMany = isOfMany || len(sample) >= sampleSize
		largest := s.largestLimiter(sample)
		for _, off := range sample {
			if limiter := s.name(off)[LimiterAt:]; limiter != largest && limiter != newcomer.Name[LimiterAt:] {
				continue
			}
			if weight := s.rateAt(off).weight(now); lightest == 0 || weight < least {
				lightest, least = off, weight
			}
		}
		if least < atLimit {
			break
		}
	}
	return lightest, isOfMany
}

// largestLimiter returns the limiter that has most of the entries. It reorders them.
func (s *shard) largestLimiter(entries []uint32) (largest string) {
	for most := 0; len(entries) > most; {
		limiter, n := s.name(entries[0])[LimiterAt:], 0
		for i, off := range entries {
			if s.name(off)[LimiterAt:] == limiter {
				entries[i], entries[n] = entries[n], off
				n++
			}
		}
		if entries = entries[n:]; n > most {
			largest, most = limiter, n
		}
	}
	return largest
}

// hasLimitsInUse reports whether any key has yet to recover, or a live process holds a slot.
func (z *Zone) hasLimitsInUse() (inUse bool, err error) {
	err = z.updateEach(func(s *shard) {
		if inUse {
			return
		}
		now := z.Now()
		for off := range s.inBuckets(0, z.geo.buckets) {
			space := s.entry(off).space
			if inUse = space == spaceRates && s.isLive(off) || space == spaceSlots && !s.dropIfAbandoned(off, now); inUse {
				return
			}
		}
	})
	return inUse, err
}
