package l2

import "github.com/prong/prong/internal/zone"

// The first release cannot read a tagged entry. It loads the key itself and stores it without tags,
// where an invalidation by tag would miss it, both in L2 and in that worker's L1. The one thing that
// voids those is a purge. So every invalidation by tag purges the cache while that release has the
// zone open, and so does the first one after it has gone.
//
// The cache's purge word remembers that last purge. It holds the last owner id that the first release
// had taken by then, and so stops matching when that release opens the zone again.

// mayHoldUntagged reports whether the cache may have an entry of the first release's, now or soon.
// In doubt, it may. goneUpTo is the id for the purge word, or 0 if a handle is still open.
func (s *Store) mayHoldUntagged() (may bool, goneUpTo uint32) {
	lastID, open := s.values.FirstReleaseUse()
	if lastID == 0 || open {
		return open, 0
	}
	return !s.wasPurgedAfter(lastID), lastID
}

func (s *Store) wasPurgedAfter(id uint32) bool {
	word, err := s.values.WordOf(s.space, zone.PurgeWord)
	return err == nil && word.Load() == uint64(id)
}

// dropUntagged purges the cache if it may have such an entry.
func (s *Store) dropUntagged() error {
	may, goneUpTo := s.mayHoldUntagged()
	if !may {
		return nil
	}
	if err := s.Purge(); err != nil {
		return err
	}
	if goneUpTo != 0 {
		s.notePurged(goneUpTo)
	}
	s.noticeLateHandle()
	return nil
}

// notePurged sets the purge word. If that fails, or the process dies first, the next invalidation purges.
func (s *Store) notePurged(goneUpTo uint32) {
	if word, err := s.values.WordOf(s.space, zone.PurgeWord); err == nil {
		_, _ = word.Update(func(uint64) uint64 { return uint64(goneUpTo) })
	}
}

// noticeLateHandle takes back a purge word that was set while a handle was still opening:
//
//	first release: takes id 5 ............................. locks it, stores an entry ... exits
//	this one:                  5 is not locked: purges, word := 5
//
// Once that process has exited, nothing shows that it came after the purge. So whoever finds it open
// while the word matches takes one more id, and the word of no cache matches any more. Every invalidation
// looks, and so does every opening of the cache, as by the workers that replace the first release's.
//
// A late handle that neither of those overlaps is missed. Locking its id for it would make it take
// another, but would also make a dead holder of that id look alive.
func (s *Store) noticeLateHandle() {
	if lastID, open := s.values.FirstReleaseUse(); open && s.wasPurgedAfter(lastID) {
		s.values.NoteFirstReleaseUse()
	}
}

// restoreUntagged is for each cache of a state file that names any as untagged. It makes
// mayHoldUntagged say in the new zone what it said when the cache was saved.
func (s *Store) restoreUntagged(may bool) {
	if lastID, _ := s.values.FirstReleaseUse(); lastID == 0 {
		s.values.NoteFirstReleaseUse() // only once, or the caches restored before would be purged too
	}
	if lastID, _ := s.values.FirstReleaseUse(); !may {
		s.notePurged(lastID)
	}
}
