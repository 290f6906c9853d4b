package l2

import (
	"encoding/binary"
	"errors"

	"github.com/prong/prong/internal/zone"
)

// Receipt lets a process keep a result that L2 does not have: a value too large for it, or an error.
//
// The stamp of such a result ends with a change to any key of the same guard, and L2 then has no
// record to show that this key was not the one. So a random number is left in the lock zone, and
// every change to the key removes it. While it is there, the result is current. If it is evicted, the
// result is merely loaded again. A receipt is that number mixed with the term, or 0 for none.
type Receipt uint64

// Receipt returns the stamp and the receipt for a result that is kept until the deadline, or ErrOvertaken.
func (c *Claim) Receipt(deadline int64) (zone.Stamp, Receipt, error) {
	receipt := c.leaveReceipt(deadline) // with none, the stamp alone has to do
	// In this order: a write before the stamp shows in the claim, and a later one voids the receipt.
	stamp, err := c.s.values.Stamp(c.key)
	if err == nil && !c.Stands() {
		err = ErrOvertaken
	}
	return stamp, receipt, err
}

func (c *Claim) leaveReceipt(deadline int64) Receipt {
	term, err := c.s.terms.enter()
	if err != nil {
		return 0
	}
	fresh := zone.Put{Value: binary.LittleEndian.AppendUint64(nil, NewWriteID()), Deadline: deadline, If: zone.IfAbsent}
	err = c.s.locks.Put(c.s.lockKey(receiptSpace, c.key, c.stamp.Epoch, new(lockName)), &fresh)
	if err != nil && !errors.Is(err, zone.ErrExists) {
		return 0
	}
	return c.s.receipt(c.key, c.stamp.Epoch, term)
}

// Honors reports whether the key has stayed unchanged from the receipt's issue to a later stamp.
func (s *Store) Honors(k zone.Key, later zone.Stamp, receipt Receipt) bool {
	return receipt != 0 && receipt == s.receipt(k, later.Epoch, s.terms.current())
}

func (s *Store) receipt(k zone.Key, epoch uint32, term term) Receipt {
	number, _ := s.receiptNumber(k, epoch) // an error counts as no receipt
	if number == 0 {
		return 0
	}
	return Receipt(number ^ uint64(term))
}

// receiptNumber is 0 if the key has no receipt.
func (s *Store) receiptNumber(k zone.Key, epoch uint32) (uint64, error) {
	var buf [8]byte
	b, err := s.locks.Get(buf[:0], new(s.lockKey(receiptSpace, k, epoch, new(lockName))), zone.Stale, new(zone.Info))
	if err == nil && len(b) == len(buf) {
		return binary.LittleEndian.Uint64(b), nil
	}
	if errors.Is(err, zone.ErrNotFound) {
		return 0, nil
	}
	return 0, err
}

func (s *Store) removeReceipt(k zone.Key, epoch uint32) error {
	if number, err := s.receiptNumber(k, epoch); number == 0 {
		return err
	}
	return s.locks.Delete(s.lockKey(receiptSpace, k, epoch, new(lockName)))
}
