package zone

import (
	"cmp"
	"time"
)

// The end of a hold that has waiters is announced in one of the header's release words, chosen by
// the lock's hash. Thousands of locks can share a word, so it also names the last few:
//
//	| hints, the newest lowest: 4 × 11 | releases: 12 | not used, and not always 0: 8 |
//
// A hint is some more bits of the lock's hash. The watcher compares the word with what it saw last,
// and wakes only the sleepers under the new hints. When more releases have come than the word has
// hints, the watcher reads each awaited lock of that word instead. A burst thus costs one such pass
// for many releases.
//
// The count can wrap round to what was seen. So probe also reads the awaited locks, one word's after
// another, at a fixed low rate.
const (
	releaseWords = 32
	// rechecksPerRound is how many locks probe reads in a round, on average and at most.
	rechecksPerRound = 32

	countAt, countBits, hintBits = 8, 12, 11
	hintsAt                      = countAt + countBits
	hintsKept                    = (64 - hintsAt) / hintBits
)

type hint uint16

func releaseWordOf(k Key) int { return int(k.hash % releaseWords) }

func hintOf(k Key) hint { return hint(k.hash / releaseWords % (1 << hintBits)) }

// announce records that the hold of k is about to change. The caller has the shard's mutex, and
// rings after releasing it. So whoever is woken sees the change, even if the caller dies half-way.
func (z *Zone) announce(k Key) {
	for word := &z.hdr.releases[releaseWordOf(k)]; ; {
		old := word.Load()
		hints := old>>hintsAt<<hintBits | uint64(hintOf(k))
		if word.CompareAndSwap(old, hints<<hintsAt|(old+1<<countAt)%(1<<hintsAt)) {
			return
		}
	}
}

// lockSleepers are the sleepers on the locks of one release word.
type lockSleepers struct {
	byHint sleepersBy[hint]
	seen   uint64 // the word, when its announcements were last dealt with
}

func (l *lockSleepers) add(s *sleeper) {
	if len(l.byHint) == 0 {
		l.seen = s.lock.z.hdr.releases[releaseWordOf(s.lock.key)].Load()
	}
	l.byHint.add(hintOf(s.lock.key), s)
}

// wakeReleased deals with what release word i has announced since the last call. It needs sleepers.mu.
func (z *Zone) wakeReleased(i int) {
	l := &z.sleepers.locks[i]
	if len(l.byHint) == 0 {
		return
	}
	word := z.hdr.releases[i].Load()
	released := (word - l.seen) % (1 << hintsAt) >> countAt
	l.seen = word
	if released > hintsKept {
		z.recheckLocks(i)
		return
	}
	for hints := word >> hintsAt; released > 0; hints, released = hints>>hintBits, released-1 {
		z.sleepers.wakeAll(l.byHint[hint(hints%(1<<hintBits))])
	}
}

// recheckLocks reads the awaited locks of release word i, and wakes the sleepers of those that have
// changed or that a writer keeps it from reading. It needs sleepers.mu.
func (z *Zone) recheckLocks(i int) {
	for _, group := range z.sleepers.locks[i].byHint {
		for s := range group {
			if s.lock.hasChanged(NoWait) {
				z.sleepers.wake(s)
			}
		}
	}
}

// hasChanged reports whether h may no longer be how the lock is held.
func (h *Holder) hasChanged(mode Mode) bool {
	held, _ := h.z.readLock(h.key, mode)
	return held.token != h.token || held.deadline != h.deadline
}

// Wait returns when the lock may be free, when done is closed, or at the zone's time `until`, unless 0.
func (h Holder) Wait(done <-chan struct{}, until int64) {
	z, end := h.z, min(cmp.Or(until, never), cmp.Or(h.deadline, never))
	for !z.closed.Load() {
		s, left := sleeper{lock: &h, owner: h.owner}, time.Duration(end-z.Now())
		if left <= 0 {
			return
		}
		if end == never {
			z.sleep(&s, done, 0)
		} else {
			s.until = end
			z.sleep(&s, done, left)
		}
		select {
		case <-done:
			return
		default:
		}
		if h.hasChanged(0) || !z.owner.alive(h.owner) {
			return
		}
	}
}
