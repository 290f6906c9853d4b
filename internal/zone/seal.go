package zone

import "fmt"

// A zone that is about to be given up is vacant if its dictionary has no live entry, none of its
// locks is held, and no limit is in use. Looking takes a while, and others go on writing. So the header has a word that every
// writer of an entry or a lock reads, under its shard's mutex:
//
//	unwatched --WatchVacancy--> watched --Seal--> sealed: such writes fail
//	                               |
//	                               a write --> occupied: Seal fails until the next WatchVacancy
//
// A write that read unwatched or occupied has its shard until it is done, and so WatchVacancy finds what it stored.
const (
	unwatched uint32 = iota
	watched
	occupied
	sealed
)

var errSealed = fmt.Errorf("%w: a reload has resized or removed it, and what is stored in it now would be lost", ErrClosed)

// WatchVacancy reports whether the zone is vacant, and has it remember a write that ends that.
func (z *Zone) WatchVacancy() (isVacant bool, err error) {
	z.hdr.vacancy.Store(watched)
	for _, err := range z.Names(Dict) {
		return false, err
	}
	for name, err := range z.Names(Locks) {
		if err != nil || z.MayBeHeld(z.Key(Locks, name)) {
			return false, err
		}
	}
	inUse, err := z.hasLimitsInUse()
	return err == nil && !inUse && z.IsStillVacant(), err
}

// IsStillVacant reports whether no entry has been stored and no lock taken since WatchVacancy.
func (z *Zone) IsStillVacant() bool { return z.hdr.vacancy.Load() == watched }

// Seal is IsStillVacant that, if so, keeps the zone vacant. Its caches and events go on working.
func (z *Zone) Seal() bool { return z.hdr.vacancy.CompareAndSwap(watched, sealed) }

// Unseal undoes Seal.
func (z *Zone) Unseal() { z.hdr.vacancy.Store(unwatched) }

// occupy comes before an entry is stored in a zone that is not unwatched.
func (z *Zone) occupy(space Space) error {
	if space != Dict && space != Locks && !space.isLimit() || z.hdr.vacancy.Load() == occupied {
		return nil
	}
	if !z.hdr.vacancy.CompareAndSwap(watched, occupied) && z.hdr.vacancy.Load() == sealed {
		return errSealed
	}
	return nil
}
