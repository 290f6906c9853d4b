package zone

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/prong/prong/internal/sys/failpoint"
)

// Space returns the space with that name, making it if need be. It lasts as long as the zone.
func (z *Zone) Space(name string) (Space, error) {
	if err := z.CheckName(name); err != nil {
		return 0, err
	}
	k := z.Key(spaceNames, name)
	if space, err := z.findSpace(k); !errors.Is(err, ErrNotFound) {
		return space, err
	}
	if _, err := z.acquire(&z.hdr.names); err != nil {
		return 0, err
	}
	defer z.release(&z.hdr.names)
	if space, err := z.findSpace(k); !errors.Is(err, ErrNotFound) {
		return space, err
	}
	limit := z.geo.spaces - uint32(firstNamed)
	if z.hdr.spaces.Load() >= limit {
		return 0, fmt.Errorf("%w: zone %q holds at most %d caches", ErrNoMemory, z.name, limit)
	}
	space := firstNamed + Space(z.hdr.spaces.Add(1)-1)
	return space, z.Put(k, &Put{Value: binary.LittleEndian.AppendUint16(nil, uint16(space))})
}

func (z *Zone) findSpace(k Key) (Space, error) {
	value, err := z.Get(nil, &k, Quiet, new(Info))
	if err != nil {
		return 0, err
	}
	if space, ok := z.decodeSpace(value); ok {
		return space, nil
	}
	return 0, fmt.Errorf("%w: a cache's name leads nowhere", ErrCorrupt)
}

func (z *Zone) decodeSpace(value []byte) (space Space, ok bool) {
	if len(value) == 2 {
		space = Space(binary.LittleEndian.Uint16(value))
	}
	return space, space >= firstNamed && int(space) < len(z.epochs)
}

// Spaces returns the name of each named space, by its number.
func (z *Zone) Spaces() (map[uint16]string, error) {
	names := map[uint16]string{}
	return names, z.updateEach(func(s *shard) {
		for off := range s.inQueue(queuePinned) {
			if e := s.entry(off); e.space != spaceNames || e.meta.kind() != kindPlain || e.meta.valueLen() != 2 {
				continue // a lock, a word or a page of tags
			}
			if space, ok := z.decodeSpace(s.short(off)); ok {
				names[uint16(space)] = strings.Clone(s.name(off))
			}
		}
	})
}

// Epoch is the epoch of a space. Entries written in another one count as absent.
func (z *Zone) Epoch(space Space) uint32 { return z.epochs[space].Load() }

// Purge makes every entry of a space absent, in one step.
func (z *Zone) Purge(space Space) error {
	if z.closed.Load() {
		return ErrClosed
	}
	// Announced before, in case we die, and after, for a shard that sweeps in between.
	z.hdr.purges.Add(1)
	for epoch := &z.epochs[space]; ; {
		if old := epoch.Load(); epoch.CompareAndSwap(old, max(old+1, 1)) {
			break
		}
	}
	failpoint.Hit("purge: epoch changed")
	z.hdr.purges.Add(1)
	return z.result(nil)
}

// FlushAll purges the dictionary, the rates and every named space, and frees their memory.
func (z *Zone) FlushAll() error {
	for space := range Space(min(uint64(firstNamed)+uint64(z.hdr.spaces.Load()), uint64(len(z.epochs)))) {
		if space.isUsers() || space == spaceRates {
			if err := z.Purge(space); err != nil {
				return err
			}
		}
	}
	_, err := z.FlushExpired()
	return err
}
