package l2

import (
	"encoding/binary"
	"errors"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/zone"
)

// ErrOvertaken means that a write, a purge, an invalidation or another load came before a load's result.
var ErrOvertaken = errors.New("load overtaken")

// lockName names the lock of a key's loads. It has one length, so any key suits any lock zone, and
// holds the epoch, so loads after a purge do not wait for those before it.
//
//	| 128-bit hash of the key, seeded by the values' zone: 16 | space: 2 | epoch: 4 |
type lockName [22]byte

func (s *Store) lockKey(space zone.Space, k zone.Key, epoch uint32, buf *lockName) zone.Key {
	sum := xxh3.HashString128Seed(k.Name, s.values.ID())
	binary.LittleEndian.PutUint64(buf[0:], sum.Lo)
	binary.LittleEndian.PutUint64(buf[8:], sum.Hi)
	binary.LittleEndian.PutUint16(buf[16:], uint16(s.space))
	binary.LittleEndian.PutUint32(buf[18:], epoch)
	return s.locks.Key(space, sys.String(buf[:]))
}

// Claim is the right to store the result of one load. It stands until something overtakes the load:
// a write of the key, a purge, or another load's result.
//
// There are two proofs that nothing has, and either is enough:
//
//   - The stamp from before the load is still valid, so no key of that guard has been changed. This
//     is quick to check, but a write to any of the guard's other keys spoils it.
//   - The key's lock is unbroken. Every writer breaks it, under the guard, before it changes the key.
//
// A claim made without the lock has only the first. That is safe, and now and then costs a load.
type Claim struct {
	s     *Store
	key   zone.Key
	stamp zone.Stamp

	locked bool
	lease  zone.Lease
	name   lockName // the memory of the lease's key
	term   term     // in which the lock was taken

	// Expires is when others stop waiting for the claim.
	Expires int64
	// TagClock is from before the load, for [Store.Tag]. An invalidation by tag breaks no lock, since
	// nobody knows a load's tags until it ends: it voids the result instead.
	TagClock uint64
}

// Lock claims a key by taking its lock. If another load has that, it gives zone.ErrLocked and the
// holder; if the lock zone is full, zone.ErrNoMemory. The stamp is from a Read of the key, which the
// caller must repeat once it has the claim, since a load or a write may have just ended.
func (s *Store) Lock(k zone.Key, stamp zone.Stamp, lease time.Duration) (*Claim, *Holder, error) {
	term, err := s.terms.enter()
	if err != nil {
		return nil, nil, err
	}
	c := s.Unlocked(k, stamp, lease)
	noteBefore := s.readNote(k, stamp.Epoch)
	mine, theirs, err := s.locks.TryLock(s.lockKey(lockSpace, k, stamp.Epoch, &c.name), lease)
	if errors.Is(err, zone.ErrLocked) {
		return nil, &Holder{Holder: theirs, s: s, key: k, epoch: stamp.Epoch, noteBefore: noteBefore}, err
	}
	if err != nil {
		return nil, nil, err
	}
	c.locked, c.lease, c.term = true, mine, term
	return c, nil, nil
}

// Unlocked claims a key without keeping anyone else from loading it.
func (s *Store) Unlocked(k zone.Key, stamp zone.Stamp, lease time.Duration) *Claim {
	return &Claim{s: s, key: k, stamp: stamp, Expires: s.values.Deadline(lease), TagClock: s.TagClock()}
}

// IsLoading reports whether some process has the key's lock. It takes no lock itself.
func (s *Store) IsLoading(k zone.Key, stamp zone.Stamp) bool {
	return s.locks.IsHeld(s.lockKey(lockSpace, k, stamp.Epoch, new(lockName)))
}

// Stands reports whether no write, and no other load's result, has overtaken the claim so far. One
// whose lease has run out still stands, or a load slower than its lease would never be stored.
func (c *Claim) Stands() bool { return c.stamp.Valid() || c.lockStands() }

func (c *Claim) lockStands() bool {
	return c.locked && c.lease.Unbroken() && c.s.values.Epoch(c.s.space) == c.stamp.Epoch && c.s.terms.current() == c.term
}

// Commit is Write if the claim still stands and no tag has voided r, and otherwise gives ErrOvertaken.
func (c *Claim) Commit(r *Record) (zone.Stamp, error) {
	// If a process is paused in the lock zone, wait for it here. Under the guard, readers would wait too.
	if _, err := c.s.receiptNumber(c.key, c.stamp.Epoch); err != nil {
		return zone.Stamp{}, err
	}
	if !c.stamp.Valid() && !c.lockStands() {
		return zone.Stamp{}, ErrOvertaken
	}
	return c.s.change(c.key, func(before zone.Stamp, twins *guarded) error {
		if before != c.stamp && !c.lockStands() || r != nil && !r.TagStamp.Valid() {
			return ErrOvertaken
		}
		// Where a lease ran out, several loads of the key are running. The first to end overtakes the others.
		if c.locked && c.lease.TakenOver() {
			if err := c.s.breakLock(c.key, c.stamp.Epoch); err != nil {
				return err
			}
		}
		return c.s.replaceWithTwins(c.key, r, c.stamp.Epoch, twins)
	})
}

func (s *Store) breakLock(k zone.Key, epoch uint32) error {
	return s.locks.Break(s.lockKey(lockSpace, k, epoch, new(lockName)))
}

// unlockEvery is the pause between tries to release a lock while a paused process is in the way.
const unlockEvery = 25 * time.Millisecond

// Release ends the claim, and wakes those who wait for its lock. They can then ask how it ended.
func (c *Claim) Release(how Ending) {
	if !c.locked {
		return
	}
	if how != Unremarked && c.lease.Awaited() {
		c.s.writeNote(c.key, c.stamp.Epoch, how)
	}
	unlock(c.lease)
}

// unlock releases a lock now or, if a paused process is in the way, as soon as that has gone on.
func unlock(lease zone.Lease) {
	if errors.Is(lease.Unlock(), zone.ErrBusy) {
		go func() {
			for errors.Is(lease.Unlock(), zone.ErrBusy) {
				time.Sleep(unlockEvery)
			}
		}()
	}
}

// Epoch is the epoch of the cache that the claim is for. After a purge it claims nothing.
func (c *Claim) Epoch() uint32 { return c.stamp.Epoch }
