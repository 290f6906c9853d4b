package l2

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"sync/atomic"

	"github.com/prong/prong/internal/zone"
)

// What the caches take of every zone, beside a named space each.
var (
	lockSpace      = zone.DeclareSpace(2) // the locks of loads and of pending writes
	noteSpace      = zone.DeclareSpace(3)
	receiptSpace   = zone.DeclareSpace(7)
	termWord       = zone.DeclareWord("")  // of a cache's space
	generationWord = zone.DeclareWord("g") // of the dictionary's
)

// maxNameLen leaves room for a prefix within the name of a channel.
const maxNameLen = 255

// missSuffix ends the name of a cache's space in its miss zone. It keeps the not-founds apart from the
// values of a cache of the same name in that zone.
const missSuffix = "\x00misses"

// Store is a handle on what the processes share of one cache.
type Store struct {
	channel       string
	values, locks *zone.Zone
	misses        *zone.Zone // the zone of the not-founds; nil: they lie with the values
	space         zone.Space
	missSpace     zone.Space
	terms         terms
	tags          *zone.TagTable

	cache       Cache
	generations *Generations // nil: the zones are no server's
	twins       atomic.Pointer[twins]
}

// Cache names a cache and its zones. Handles that differ in Misses or Locks stay correct, at a cost:
// see terms.
type Cache struct {
	Name   string
	Values *zone.Zone
	Misses *zone.Zone // for the not-founds; nil: Values
	Locks  *zone.Zone // for the locks of loads; nil: Values
}

// Open returns a handle on the cache.
func (c Cache) Open() (*Store, error) {
	if c.Name == "" || len(c.Name) > maxNameLen {
		return nil, fmt.Errorf("%w: a cache's name has 1 to %d bytes", zone.ErrInvalid, maxNameLen)
	}
	if c.Values == nil {
		return nil, fmt.Errorf("%w: the zone is nil", zone.ErrInvalid)
	}
	s := &Store{channel: Channel(c.Name), values: c.Values, locks: cmp.Or(c.Locks, c.Values), cache: c, generations: generationsOf(c.Values)}
	var err error
	if s.space, err = s.values.Space(c.Name); err != nil {
		return nil, err
	}
	if c.Misses != nil && c.Misses.ID() != s.values.ID() {
		s.misses = c.Misses
		if s.missSpace, err = s.misses.Space(c.Name + missSuffix); err != nil {
			return nil, err
		}
	}
	s.tags = s.values.TagTable(s.space)
	if s.terms, err = openTerms(s); err != nil {
		return nil, err
	}
	return s, nil
}

// Now is the time that deadlines are compared with.
func (s *Store) Now() int64 { return s.values.Now() }

// Zone is the zone of the values.
func (s *Store) Zone() *zone.Zone { return s.values }

// Key validates and hashes a key.
func (s *Store) Key(name string) (zone.Key, error) {
	err := s.values.CheckName(name)
	if err == nil && s.misses != nil {
		err = s.misses.CheckName(name)
	}
	return s.values.Key(s.space, name), err
}

// CheckSize says whether a record is small enough to be stored.
func (s *Store) CheckSize(r *Record) error { return s.values.CheckValue(r.size()) }

// missScope takes the place of the shape in a not-found of the miss zone. It ties the not-found to
// the values' zone and its epoch, so that advancing that one epoch purges both zones.
func (s *Store) missScope(epoch uint32) uint32 { return uint32(s.values.ID()) + epoch }

// Reading is what Read found for a key.
type Reading struct {
	Record
	Stamp zone.Stamp
	Found bool
	Live  bool // found, and not expired
}

// Read looks a key up. r.Value is the caller's to keep. With ErrBusy, r.Stamp is still set.
func (s *Store) Read(k zone.Key, mode zone.Mode, r *Reading) error {
	for {
		var err error
		r.Found, r.Live = false, false
		if mode&zone.NoWait != 0 {
			r.Stamp, err = s.values.TryStamp(k)
		} else {
			r.Stamp, err = s.values.Stamp(k)
		}
		if err != nil {
			return err
		}
		r.Found, err = s.find(k, mode, r.Stamp.Epoch, &r.Record)
		r.Live = r.Found && !s.values.Expired(r.Deadline)
		// A live entry was the answer when it was read. To conclude that there is none takes
		// several reads, and a write may have come between them.
		if err != nil || r.Live || r.Stamp.Valid() {
			return err
		}
	}
}

// find looks for a key's record, expired or not, in both zones. One that a tag has voided counts as absent.
func (s *Store) find(k zone.Key, mode zone.Mode, epoch uint32, r *Record) (bool, error) {
	found, err := fetch(s.values, k, mode, r)
	if !found && err == nil && s.misses != nil {
		found, err = s.fetchNotFound(k, mode, epoch, r)
	}
	if !found || r.Tags == "" {
		return found, err
	}
	err = r.stampTags(s.tags, mode)
	if errors.Is(err, zone.ErrNoMemory) { // a record from another zone, whose tags have no table here
		return false, nil
	}
	return err == nil && r.TagStamp.Valid(), err
}

// fetchNotFound looks in the miss zone. A not-found there carries the term that it was stored in,
// in place of a value; one that was stored without a term holds in every term.
func (s *Store) fetchNotFound(k zone.Key, mode zone.Mode, epoch uint32, r *Record) (bool, error) {
	found, err := fetch(s.misses, s.misses.Key(s.missSpace, k.Name), mode, r)
	if !found || !r.NotFound || r.Shape != s.missScope(epoch) {
		return false, err
	}
	storedIn := r.Value
	r.Value = nil
	return len(storedIn) != 8 || term(binary.LittleEndian.Uint64(storedIn)) == s.terms.current(), nil
}

func fetch(z *zone.Zone, k zone.Key, mode zone.Mode, r *Record) (bool, error) {
	var info zone.Info
	b, err := z.Get(nil, &k, mode|zone.Stale, &info)
	if err == nil {
		r.Deadline, r.Lifetime = info.Deadline, Lifetime(info.Flags)
		return r.decode(b), nil
	}
	// What is damaged can be loaded again.
	if errors.Is(err, zone.ErrNotFound) || errors.Is(err, zone.ErrCorrupt) || errors.Is(err, zone.ErrWrongType) {
		return false, nil
	}
	return false, err
}

// Touch counts a use of a key, so that one which is hot in L1 does not look cold to eviction.
func (s *Store) Touch(name string, notFound bool) {
	z, space := s.values, s.space
	if notFound && s.misses != nil {
		z, space = s.misses, s.missSpace
	}
	z.Touch(z.Key(space, name))
}

// Peek returns a key's record, expired or not, or zone.ErrNotFound. It does not count as a use.
func (s *Store) Peek(name string) (Record, error) {
	var r Reading
	k, err := s.Key(name)
	if err == nil {
		err = s.Read(k, zone.Quiet, &r)
	}
	if err == nil && !r.Found {
		return Record{}, zone.ErrNotFound
	}
	return r.Record, err
}

// Keys yields the keys that have a live value or not-found.
func (s *Store) Keys() iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for name, err := range s.values.Names(s.space) {
			if err == nil && s.TagClock() != 0 && s.isAbsent(name) {
				continue // voided by a tag
			}
			if !yield(name, err) || err != nil {
				return
			}
		}
		if s.misses == nil {
			return
		}
		for name, err := range s.misses.Names(s.missSpace) {
			if err == nil && s.isAbsent(name) {
				continue // voided by a tag, or left from another zone of values
			}
			if !yield(name, err) {
				return
			}
		}
	}
}

func (s *Store) isAbsent(name string) bool {
	_, err := s.Peek(name)
	return err != nil
}

// FlushExpired frees the expired and purged entries of the cache's zones.
func (s *Store) FlushExpired() (int, error) {
	n, err := s.values.FlushExpired()
	if err != nil || s.misses == nil {
		return n, err
	}
	more, err := s.misses.FlushExpired()
	return n + more, err
}
