package zone

import (
	"fmt"

	"github.com/zeebo/xxh3"
)

// Space is a set of keys that is apart from all others in its zone.
type Space uint16

// The zone's own spaces. Its clients take the numbers between them with DeclareSpace, and Zone.Space
// gives out those from firstNamed on.
const (
	Dict          Space = 0 // the dictionary
	Locks         Space = 1 // the locks that go with it
	spaceNames    Space = 4
	spacePieces   Space = 5
	spaceEvents   Space = 6
	spaceRates    Space = 8
	spaceSlots    Space = 9
	spaceChannels Space = 15
	firstNamed    Space = 16
)

// isLock reports whether the entries of sp are locks. That is part of the format, since a process has
// to spare the locks of a client that it does not link.
func (sp Space) isLock() bool { return sp == Locks || sp == 2 }

// pinned spaces are exempt from eviction.
func (sp Space) pinned() bool { return sp.isLock() || sp == spaceNames }

// isLimit reports whether the entries of sp are those of limit.go, which every kind of zone sets aside.
func (sp Space) isLimit() bool { return sp == spaceRates || sp == spaceSlots }

// isUsers reports whether users put the entries of sp there. Only these are counted.
func (sp Space) isUsers() bool { return sp == Dict || sp >= firstNamed }

// Key names an entry of one zone.
type Key struct {
	Name  string
	hash  uint64 // the high half picks the shard, the low half the bucket
	Space Space
}

// Key hashes a name.
func (z *Zone) Key(space Space, name string) Key {
	return Key{name, xxh3.HashStringSeed(name, z.seed+uint64(space)), space}
}

// CheckName says whether the zone takes a key with that name.
func (z *Zone) CheckName(name string) error {
	if uint(len(name)-1) < uint(z.maxKey) {
		return nil
	}
	return z.badName(len(name))
}

func (z *Zone) badName(length int) error {
	if length == 0 {
		return fmt.Errorf("%w: the key is empty", ErrInvalid)
	}
	return fmt.Errorf("%w: the key has %d bytes and zone %q takes %d", ErrInvalid, length, z.name, z.maxKey)
}

// CheckValue says whether the zone takes a value of that length.
func (z *Zone) CheckValue(length int) error {
	if length > z.maxValue() {
		return fmt.Errorf("%w: it has %d bytes and zone %q takes %d, a quarter of its size", ErrTooLarge, length, z.name, z.maxValue())
	}
	return nil
}

func (z *Zone) shardIndex(hash uint64) uint32 { return scale(uint32(hash>>32), z.geo.shards) }

func (z *Zone) shardOf(hash uint64) *shard { return &z.shards[z.shardIndex(hash)] }

// keyAt is the key of the entry at off. Its name points into the zone.
func (s *shard) keyAt(off uint32) Key {
	space := s.entry(off).space
	if space == spacePieces {
		return s.z.pieceKey(s.name(off))
	}
	return s.z.Key(space, s.name(off))
}
