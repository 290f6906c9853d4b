package l2

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/prong/prong/internal/eventlog"
)

// Event announces a write on a cache's bus.
//
//	| format: 1 | kind: 1 | id of the values' zone: 8 | key, or tags in their stored form |
//
// With none of Purge, Expire and Tags, it says that the key was set or deleted. A program that does not
// know an event's kind purges the cache.
type Event struct {
	Purge  bool
	Expire bool // the key has been made stale
	Tags   Tags // these have been invalidated; see TagEvents
	Key    string
	Zone   uint64
}

// maxEventTags is how many tags one event takes. So many of the longest are no longer than a key may be.
const maxEventTags = 63

// TagEvents returns the events that announce the invalidation of any number of tags.
func TagEvents(tags []string) (events []Event, _ error) {
	for some := range slices.Chunk(tags, maxEventTags) {
		set, err := NewTags(some...)
		if err != nil {
			return nil, err
		}
		events = append(events, Event{Tags: set})
	}
	return events, nil
}

// The kinds of event. Their numbers are stored.
const (
	kindKey = iota
	kindPurge
	kindExpire
	kindTags
)

const (
	eventFormat     = 1
	eventHeaderSize = 10
)

var errBadEvent = errors.New("not a cache event of a known format")

// Channel is where the cache of that name announces its writes.
func Channel(cache string) string { return eventlog.CachePrefix + cache }

// Apply makes the write that an event announces. For a key that was set, that is to delete it.
func (s *Store) Apply(e Event) error {
	switch e.kind() {
	case kindPurge:
		return s.Purge()
	case kindExpire:
		return s.Expire(e.Key)
	case kindTags:
		return s.Invalidate(e.Tags.Names()...)
	}
	return s.Delete(e.Key)
}

func (e Event) kind() byte {
	switch {
	case e.Purge:
		return kindPurge
	case e.Expire:
		return kindExpire
	case e.Tags != "":
		return kindTags
	}
	return kindKey
}

// Append appends the encoded event to b.
func (e Event) Append(b []byte) []byte {
	b = binary.LittleEndian.AppendUint64(append(b, eventFormat, e.kind()), e.Zone)
	return append(append(b, e.Key...), e.Tags...)
}

// ParseEvent decodes an event.
func ParseEvent(b []byte) (Event, error) {
	if len(b) < eventHeaderSize || b[0] != eventFormat || b[1] > kindTags {
		return Event{}, errBadEvent
	}
	kind, zone, rest := b[1], binary.LittleEndian.Uint64(b[2:]), string(b[eventHeaderSize:])
	if kind != kindTags {
		return Event{Purge: kind == kindPurge, Expire: kind == kindExpire, Key: rest, Zone: zone}, nil
	}
	if !Tags(rest).isWhole() {
		return Event{}, errBadEvent
	}
	return Event{Tags: Tags(rest), Zone: zone}, nil
}
