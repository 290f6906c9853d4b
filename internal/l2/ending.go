package l2

import (
	"encoding/binary"
	"time"

	"github.com/prong/prong/internal/zone"
)

// Ending is what a load that leaves no answer in L2 tells the processes that waited for it.
type Ending uint8

const (
	// Unremarked says nothing: the answer is in L2, or the load was overtaken, given up or killed.
	Unremarked Ending = iota
	// Unstored says that the result was not meant for L2, or too large. The waiters' own results will
	// be the same, so they load side by side rather than each in turn.
	Unstored
	// Failed says that the loader gave an error.
	Failed
	// Private says that the result was for the load's caller alone, so each waiter loads for itself.
	Private
)

// An ending travels as a note in the lock zone: 8 random bytes, so that each note differs from the
// last, and for any ending but Unstored one more byte. That byte is the note's version too: one of an
// unknown ending, or of another length, says nothing.
type note struct {
	id     uint64
	ending Ending
}

// noteLife is long enough for the waiters to wake.
const noteLife = 5 * time.Second

func (s *Store) writeNote(k zone.Key, epoch uint32, how Ending) {
	value := binary.LittleEndian.AppendUint64(nil, NewWriteID())
	if how != Unstored {
		value = append(value, byte(how))
	}
	put := zone.Put{Value: value, Deadline: s.locks.Deadline(noteLife)}
	_ = s.locks.Put(s.lockKey(noteSpace, k, epoch, new(lockName)), &put) // without it, the waiters take turns
}

func (s *Store) readNote(k zone.Key, epoch uint32) note {
	var buf [9]byte
	b, _ := s.locks.Get(buf[:0], new(s.lockKey(noteSpace, k, epoch, new(lockName))), zone.Stale, new(zone.Info))
	switch len(b) {
	case 8:
		return note{binary.LittleEndian.Uint64(b), Unstored}
	case 9:
		return note{binary.LittleEndian.Uint64(b), Ending(b[8])}
	}
	return note{}
}

// Holder is the load, usually in another process, that has a key's lock.
type Holder struct {
	zone.Holder
	s          *Store
	key        zone.Key
	epoch      uint32
	noteBefore note // the key's note from before this load was met
}

// Ending says, after Wait, how the load ended.
func (h *Holder) Ending() Ending {
	if latest := h.s.readNote(h.key, h.epoch); latest != h.noteBefore {
		return latest.ending
	}
	return Unremarked
}

// LoadStatus is what can be seen of a key's loads at one moment.
type LoadStatus struct {
	LeaseEnd int64  // of the load that has the lock; 0 if none has
	token    uint64 // of that load
	note     note
}

// LoadStatus looks at a key's lock. It takes none itself.
func (s *Store) LoadStatus(k zone.Key, stamp zone.Stamp) LoadStatus {
	token, leaseEnd := s.locks.CurrentHold(s.lockKey(lockSpace, k, stamp.Epoch, new(lockName)))
	return LoadStatus{leaseEnd, token, s.readNote(k, stamp.Epoch)}
}

// SameLoad reports whether the lock is with the same load as at an earlier look, or still with none.
func (l LoadStatus) SameLoad(earlier LoadStatus) bool { return l.token == earlier.token }

// FailedSince reports whether a load has ended as [Failed] since an earlier look.
func (l LoadStatus) FailedSince(earlier LoadStatus) bool {
	return l.note != earlier.note && l.note.ending == Failed
}
