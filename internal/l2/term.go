package l2

import (
	"math/bits"
	"math/rand/v2"

	"github.com/prong/prong/internal/zone"
)

// terms keep a cache right when its handles disagree about its lock zone or its miss zone, as when an
// app opens the conf's cache a second time with other options.
//
// A writer breaks the key's lock, and removes its receipt and its not-found, in the zones that it
// knows. It cannot reach another handle's. So the values' zone, which all handles share, has one word
// that says whose zones are in use:
//
//	| hash of the lock zone's and the miss zone's IDs: 32 bits | random: 32 bits |
//
// Each value of that word is a term. Before a handle changes a key or takes a lock, it enters a term
// of its own zones, starting a new one if the current one is another's. Locks, receipts and the miss
// zone's not-founds count only in the term in which they were made. Where all handles agree, the term
// never changes and costs one load from memory. Where they do not, more keys are loaded than need be,
// until one side has gone.
//
// Refusing the second handle would be simpler, but old and new workers disagree in the same way
// during a reload that changes a cache's zones.
type terms struct {
	word  *zone.Word
	zones uint32 // the hash for this handle's zones; never 0
}

type term uint64

func openTerms(s *Store) (terms, error) {
	ids := s.locks.ID()
	if s.misses != nil {
		ids ^= bits.RotateLeft64(s.misses.ID(), 17)
	}
	word, err := s.values.WordOf(s.space, termWord)
	return terms{word, uint32(ids) | 1}, err
}

func (t terms) current() term { return term(t.word.Load()) }

// enter returns the current term, after making it one of this handle's zones.
func (t terms) enter() (term, error) {
	if current := t.word.Load(); t.isOwn(current) {
		return term(current), nil
	}
	entered, err := t.word.Update(func(current uint64) uint64 {
		if t.isOwn(current) { // a handle with the same zones was quicker
			return current
		}
		return t.newTerm()
	})
	return term(entered), err
}

func (t terms) isOwn(word uint64) bool { return uint32(word>>32) == t.zones }

func (t terms) newTerm() uint64 { return uint64(t.zones)<<32 | uint64(rand.Uint32()) }
