package l2

import (
	"errors"
	"time"

	"github.com/prong/prong/internal/zone"
)

// With a remote level, a write is sent to the other hosts before it is made in L2. A load that begins
// between the two has a lease that is newer than the write, and yet finds the old entry:
//
//	writer: tells Redis ..................................................... deletes the entry
//	loader:             takes the lease, is given the entry, leaves it as a copy
//
// The copy would then outlive the write. So the writer holds a lock in the values' zone from before the
// first step until after the second, and a loader is given no previous value while it is held. The
// lock is named as that of the key's loads, but in the epoch 0, which no space ever has. A write that
// names no key uses the empty one, so a cache's invalidations by tag and its purges take turns.
//
// A write must not fail or hang for want of this lock. A writer that cannot get it goes ahead, and tells
// Redis once more after its second step. The lease of a loader that was given the old entry is older
// than that, so its copy is void too. It also drops the key again, since this host may have fetched that
// copy. It cannot rely on the holder's lock, which may go at any moment.

// pendingWait is how long a writer waits for the lock. A hold lasts microseconds, unless a paused
// process has the lock or is in its holder's way.
const pendingWait = 100 * time.Millisecond

func (s *Store) pendingKey(name string) zone.Key {
	return s.values.Key(lockSpace, s.lockKey(lockSpace, zone.Key{Name: name}, 0, new(lockName)).Name)
}

// BeginWrite makes IsBeingWritten true of a key, or of every key if name is empty, until end is called
// or this process dies. If the lock stays with another writer, or the zone has no room for it, isLocked
// is false and end does nothing.
func (s *Store) BeginWrite(name string) (end func(), isLocked bool) {
	k := s.pendingKey(name)
	for until := s.values.Deadline(pendingWait); ; {
		lease, holder, err := s.values.TryLock(k, 0)
		if err == nil {
			return func() { unlock(lease) }, true
		}
		if !errors.Is(err, zone.ErrLocked) || s.values.Expired(until) {
			return func() {}, false
		}
		holder.Wait(nil, until)
	}
}

// IsBeingWritten reports whether a write to the key has begun and not ended. In doubt, one has. Ask it
// before [Claim.Stands], which shows the writes that have ended.
func (s *Store) IsBeingWritten(name string) bool {
	isPending := func(s *Store) bool {
		return s.values.MayBeHeld(s.pendingKey(name)) || s.values.MayBeHeld(s.pendingKey(""))
	}
	return isPending(s) || s.anyTwin(isPending)
}
