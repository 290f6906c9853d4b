package zone

import (
	"fmt"

	"github.com/zeebo/xxh3"
)

// Space is a set of keys that is apart from all others in its zone.
type Space uint16

// The fixed spaces. Those from firstNamed on are given out by Zone.Space.
const (
	Dict          Space = 0 // the dictionary that shm shows
	Locks         Space = 1 // shm's locks
	LoadLocks     Space = 2 // the caches' locks, of loads and of pending writes
	LoadNotes     Space = 3 // what a loader leaves for its waiters
	spaceNames    Space = 4
	spacePieces   Space = 5
	spaceEvents   Space = 6
	LoadMarks     Space = 7 // the receipts for results that a cache keeps outside its zone
	spaceChannels Space = 15
	firstNamed    Space = 16
)

func (sp Space) isLock() bool { return sp == Locks || sp == LoadLocks }

// pinned spaces are exempt from eviction.
func (sp Space) pinned() bool { return sp.isLock() || sp == spaceNames }

// isUsers reports whether users put the entries of sp there. Only these are counted and flushed.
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
	if uint(len(name)-1) < uint(z.MaxKey()) {
		return nil
	}
	return z.badName(len(name))
}

func (z *Zone) badName(length int) error {
	if length == 0 {
		return fmt.Errorf("%w: the key is empty", ErrInvalid)
	}
	return fmt.Errorf("%w: the key has %d bytes and zone %q takes %d", ErrInvalid, length, z.name, z.MaxKey())
}

// CheckValue says whether the zone takes a value of that length.
func (z *Zone) CheckValue(length int) error {
	if length > z.MaxValue() {
		return fmt.Errorf("%w: it has %d bytes and zone %q takes %d, a quarter of its size", ErrTooLarge, length, z.name, z.MaxValue())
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
