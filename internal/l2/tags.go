package l2

import (
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/prong/prong/internal/logs/keytext"
	"github.com/prong/prong/internal/zone"
)

// The limits on tags.
const (
	MaxTagLen = 1024
	MaxTags   = 4096 // of one entry
)

// Tags is a set of tags in its stored form: for each, its length in two bytes and then its name.
type Tags string

// CheckTags says whether each of the names can be a tag.
func CheckTags(names []string) error {
	for _, name := range names {
		if name == "" {
			return fmt.Errorf("%w: a tag is empty", zone.ErrInvalid)
		}
		if len(name) > MaxTagLen {
			return fmt.Errorf("%w: the tag %q... has %d bytes, and the limit is %d", zone.ErrInvalid, keytext.Beginning(name), len(name), MaxTagLen)
		}
	}
	return nil
}

// NewTags returns the set of those names.
func NewTags(names ...string) (Tags, error) { return Tags("").With(names...) }

// With returns the set with those names added. It keeps none of their memory.
func (t Tags) With(names ...string) (Tags, error) {
	if len(names) == 0 {
		return t, nil
	}
	if err := CheckTags(names); err != nil {
		return "", err
	}
	all := append(t.Names(), names...)
	slices.Sort(all)
	all = slices.Compact(all)
	if len(all) > MaxTags {
		return "", fmt.Errorf("%w: the entry has %d tags, and the limit is %d", zone.ErrInvalid, len(all), MaxTags)
	}
	var b []byte
	for _, name := range all {
		b = append(binary.LittleEndian.AppendUint16(b, uint16(len(name))), name...)
	}
	return Tags(b), nil
}

// Names lists the tags.
func (t Tags) Names() []string { return slices.Collect(t.all()) }

// TagsOf returns the tags of a record's stamp, which may be nil.
func TagsOf(stamp *zone.TagStamp) Tags {
	if stamp == nil {
		return ""
	}
	return Tags(stamp.Names)
}

// HasAll reports whether each of the names is in the set.
func (t Tags) HasAll(names []string) bool {
	const mostScans = 8
	if len(names) > mostScans {
		both, err := t.With(names...)
		return err == nil && len(both) == len(t)
	}
	return !slices.ContainsFunc(names, t.lacks)
}

func (t Tags) lacks(wanted string) bool {
	for name := range t.all() {
		if name == wanted {
			return false
		}
	}
	return true
}

// all yields the tags, as far as the bytes make sense.
func (t Tags) all() iter.Seq[string] {
	return func(yield func(string) bool) {
		for rest := t; len(rest) > 2; {
			end := 2 + (int(rest[0]) | int(rest[1])<<8)
			if end == 2 || end > len(rest) || !yield(string(rest[2:end])) {
				return
			}
			rest = rest[end:]
		}
	}
}

// isWhole reports whether t is one tag or more, and nothing else.
func (t Tags) isWhole() bool {
	length := 0
	for name := range t.all() {
		length += 2 + len(name)
	}
	return length > 0 && length == len(t)
}

// TagClock is the time to give [Store.Tag]. Read it before the value is loaded.
func (s *Store) TagClock() uint64 { return s.values.TagClock() }

// Tag gives a new record its tags. It is void once one of them has been invalidated after since.
func (s *Store) Tag(r *Record, tags Tags, since uint64) error {
	r.Tags, r.since = tags, since
	return r.stampTags(s.tags, 0)
}

// stampTags sets r.TagStamp, and makes the pages of the table that its tags fall to.
func (r *Record) stampTags(table *zone.TagTable, mode zone.Mode) error {
	r.TagStamp = nil
	if r.Tags == "" {
		return nil
	}
	stamp := zone.NewTagStamp(r.since)
	stamp.Names = string(r.Tags)
	for name := range r.Tags.all() {
		if err := table.Add(stamp, name, mode); err != nil {
			return err
		}
	}
	r.TagStamp = stamp
	return nil
}

// Invalidate is Delete for every key that has one of the tags, or whose load will turn out to have one.
// It purges the cache if the zone has no room for the table of tags.
func (s *Store) Invalidate(tags ...string) error {
	if err := CheckTags(tags); err != nil || len(tags) == 0 {
		return err
	}
	return s.voidWithTwins(func(s *Store) error {
		err := s.tags.Invalidate(tags)
		if errors.Is(err, zone.ErrNoMemory) {
			return s.purge()
		}
		return err
	})
}

// tagsHold reports whether none of the record's tags has been invalidated since its load began.
func (r *Record) tagsHold(table *zone.TagTable) bool {
	return r.stampTags(table, 0) == nil && r.TagStamp.Valid()
}
