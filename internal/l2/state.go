package l2

import (
	"encoding/binary"
	"fmt"
	"strings"

	"github.com/prong/prong/internal/zone"
)

// A zone that is restored from a state file is a new one, and so are the cache's other zones. A
// record may refer to things that were left behind: the zone's ID, the epoch, the term, the tag clock.
// So saving keeps only the records that those still vouch for, and restoring ties them to the new ones.
//
// Both sides are given the caches that the conf declares. What a zone holds under the name of a
// cache that now lies elsewhere is left out, since that cache's writes no longer reach it. Of a cache
// that the app opens by itself only the zone of values is kept: nobody here knows which zone of
// values the not-founds of its miss zone belong to.

// Saving returns the filter for z's state file.
func Saving(z *zone.Zone, declared []Cache) (zone.Filter, error) {
	spaces, err := z.Spaces()
	if err != nil {
		return nil, err
	}
	edits := map[string]zone.Edit{}
	for _, name := range spaces {
		s, err := storeOf(name, z, declared)
		if err != nil {
			return nil, err
		}
		if s == nil {
			continue
		}
		edits[name] = s.detach
		if strings.HasSuffix(name, missSuffix) {
			edits[name] = func(stored []byte) bool { return s.isCurrentNotFound(stored) && s.detach(stored) }
		}
	}
	return func(space string) zone.Edit { return edits[space] }, nil
}

// Restoring returns the filter that makes the records of a state file fit for z.
func Restoring(z *zone.Zone, declared []Cache) (zone.Filter, error) {
	// These come first, so that they have their spaces even in a zone that has become too small for all.
	for _, c := range declared {
		if _, err := c.Open(); err != nil {
			return nil, fmt.Errorf("cache %q: %w", c.Name, err)
		}
	}
	return func(space string) zone.Edit {
		s, _ := storeOf(space, z, declared)
		if s == nil {
			return nil // an error here says that the zone has no room for another cache
		}
		if !strings.HasSuffix(space, missSuffix) {
			return s.attach
		}
		current, err := s.terms.enter()
		if err != nil {
			return nil
		}
		return func(stored []byte) bool { return s.adoptNotFound(stored, current) && s.attach(stored) }
	}, nil
}

// CacheOf is the name of the cache whose values or not-founds lie in the space of that name.
func CacheOf(space string) string { return strings.TrimSuffix(space, missSuffix) }

// storeOf opens the cache that uses the space of that name in z, or returns nil if none does.
func storeOf(space string, z *zone.Zone, declared []Cache) (*Store, error) {
	name, isMisses := strings.CutSuffix(space, missSuffix)
	c, isDeclared := declaredAs(name, declared)
	if !isDeclared {
		c = Cache{Name: name, Values: z}
	}
	if isMisses && c.Misses == z && c.Values != z || !isMisses && c.Values == z {
		return c.Open()
	}
	return nil, nil
}

// detach readies a record for a state file, and reports whether to keep it. The table of tags is not
// saved, so a record that it has voided must be left out now. Any other gets the time 0, since the new
// zone's tag clock starts there and every invalidation in that zone has to count as later.
func (s *Store) detach(stored []byte) bool {
	if len(stored) == 0 || stored[0] != taggedFormat {
		return true
	}
	var r Record
	if !r.decode(stored) || r.since < s.TagClock() && !r.tagsHold(s.tags) {
		return false
	}
	binary.LittleEndian.PutUint64(stored[headerSize:], 0)
	return true
}

// attach makes the pages of the tag table that a record needs. Left to its first read, each would have
// to be evicted for, from a zone that Restore may have filled.
func (s *Store) attach(stored []byte) bool {
	if len(stored) == 0 || stored[0] != taggedFormat {
		return true
	}
	var r Record
	if !r.decode(stored) {
		return false
	}
	for tag := range r.Tags.all() {
		if s.tags.Prepare(tag) != nil {
			return false
		}
	}
	return true
}

// isCurrentNotFound reports whether fetchNotFound would find a record of the miss zone.
func (s *Store) isCurrentNotFound(stored []byte) bool {
	var r Record
	return r.decode(stored) && r.NotFound && r.Shape == s.missScope(s.values.Epoch(s.space)) &&
		len(r.Value) == 8 && term(binary.LittleEndian.Uint64(r.Value)) == s.terms.current()
}

// adoptNotFound gives a record of the miss zone this cache's scope, and a term.
func (s *Store) adoptNotFound(stored []byte, in term) bool {
	var r Record
	if !r.decode(stored) || len(r.Value) != 8 {
		return false
	}
	binary.LittleEndian.PutUint32(stored[2:], s.missScope(s.values.Epoch(s.space)))
	binary.LittleEndian.PutUint64(r.Value, uint64(in))
	return true
}
