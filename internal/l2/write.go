package l2

import (
	"encoding/binary"
	"errors"

	"github.com/prong/prong/internal/sys/failpoint"
	"github.com/prong/prong/internal/zone"
)

// Write makes r the answer for k, or removes the answer if r is nil, and overtakes any load of k.
// It returns the stamp for a copy of r.
func (s *Store) Write(k zone.Key, r *Record) (zone.Stamp, error) {
	return s.change(k, func(before zone.Stamp, twins *guarded) error {
		failpoint.Hit("cache: guard taken")
		if err := s.breakLock(k, before.Epoch); err != nil {
			return err
		}
		failpoint.Hit("cache: load overtaken")
		if r != nil && r.TagStamp != nil {
			// The write takes effect now, so an invalidation that has ended since Tag does not touch it.
			r.since = s.TagClock()
			r.TagStamp.Restart(r.since)
		}
		return s.replaceWithTwins(k, r, before.Epoch, twins)
	})
}

// Swap is Write if the key's live record is still the one that a Read saw, or if it has none now and had
// none then. Otherwise, and if a tag has voided r already, it gives ErrOvertaken.
func (s *Store) Swap(k zone.Key, seen *Reading, r *Record) (zone.Stamp, error) {
	return s.change(k, func(before zone.Stamp, twins *guarded) error {
		var now Record
		found, err := s.find(k, zone.Quiet, before.Epoch, &now)
		if err != nil {
			return err
		}
		live := found && !s.values.Expired(now.Deadline)
		if live != seen.Live || live && now.WriteID != seen.WriteID || !r.TagStamp.Valid() {
			return ErrOvertaken
		}
		if err := s.breakLock(k, before.Epoch); err != nil {
			return err
		}
		return s.replaceWithTwins(k, r, before.Epoch, twins)
	})
}

// replace needs the key's guard. It removes the other kind of answer first: a writer that dies
// half-way then leaves no answer, rather than two of which the older could surface later.
func (s *Store) replace(k zone.Key, r *Record, epoch uint32) error {
	term, err := s.terms.enter()
	if err != nil {
		return err
	}
	if err := s.removeReceipt(k, epoch); err != nil {
		return err
	}
	if s.misses != nil {
		missKey := s.misses.Key(s.missSpace, k.Name)
		if r != nil && r.NotFound {
			if err := s.values.Delete(k); err != nil {
				return err
			}
			scoped := *r
			scoped.Shape, scoped.Value = s.missScope(epoch), binary.LittleEndian.AppendUint64(nil, uint64(term))
			return s.misses.Put(missKey, &zone.Put{Value: scoped.encode(), Deadline: r.Deadline, Flags: uint32(r.Lifetime)})
		}
		if err := s.misses.Delete(missKey); err != nil {
			return err
		}
	}
	if r == nil {
		return s.values.Delete(k)
	}
	// Clients choose the keys that do not exist, so an expired not-found must go before any live value.
	keep := r.Keep && !r.NotFound
	return s.values.Put(k, &zone.Put{Value: r.encode(), Deadline: r.Deadline, Flags: uint32(r.Lifetime), Keep: keep, Epoch: epoch})
}

// Delete removes a key from L2 and every L1, and overtakes its load.
func (s *Store) Delete(name string) error {
	k, err := s.Key(name)
	if err == nil {
		_, err = s.Write(k, nil)
	}
	return err
}

// Expire ends the life of a key's entry now, in L2 and every L1, and overtakes its load.
func (s *Store) Expire(name string) error {
	k, err := s.Key(name)
	if err != nil {
		return err
	}
	_, err = s.change(k, func(before zone.Stamp, twins *guarded) error {
		if err := twins.each(k, before.Epoch, func(t twinKey) error { return t.expire(t.key, t.epoch) }); err != nil {
			return err
		}
		if err := s.breakLock(k, before.Epoch); err != nil {
			return err
		}
		return s.expire(k, before.Epoch)
	})
	return err
}

// expire needs the key's guard.
func (s *Store) expire(k zone.Key, epoch uint32) error {
	if _, err := s.terms.enter(); err != nil {
		return err
	}
	if err := s.removeReceipt(k, epoch); err != nil {
		return err
	}
	if head, err := s.values.Get(nil, &k, zone.Quiet|zone.Stale|zone.Prefix, new(zone.Info)); err == nil && isIndex(head) {
		return s.values.Delete(k)
	}
	err := s.values.Expire(k, s.Now())
	if errors.Is(err, zone.ErrNotFound) && s.misses != nil {
		err = s.misses.Expire(s.misses.Key(s.missSpace, k.Name), s.Now())
	}
	if errors.Is(err, zone.ErrNotFound) {
		return nil
	}
	return err
}

// Purge is Delete for every key, in constant time.
func (s *Store) Purge() error { return s.voidWithTwins((*Store).purge) }

func (s *Store) purge() error {
	if err := s.values.Purge(s.space); err != nil || s.misses == nil {
		return err
	}
	// The not-founds are void already, by their scope. This lets their zone reclaim them first.
	return s.misses.Purge(s.missSpace)
}
