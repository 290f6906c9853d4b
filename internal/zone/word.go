package zone

import (
	"encoding/binary"
	"sync/atomic"
	"unsafe"
)

// Word is a number that belongs to a named space and is read with one load from memory, so that not
// even a paused writer can hold the reader up. It starts at 0, and no purge or flush changes it.
//
// It is a counter entry among the names of the spaces, where nothing is evicted or moved. Its key
// holds the zone's random seed, so that it is no cache's name.
type Word struct {
	z   *Zone
	key Key
	at  atomic.Pointer[atomic.Uint64]
}

// WordOf returns a word of a space, making it if need be.
func (z *Zone) WordOf(space Space, which WordName) (*Word, error) {
	name := binary.LittleEndian.AppendUint16(binary.LittleEndian.AppendUint64(nil, z.seed), uint16(space))
	w := &Word{z: z, key: z.Key(spaceNames, string(name)+which.suffix)}
	return w, w.locate(func(*atomic.Uint64) {})
}

// Load returns the word's value.
func (w *Word) Load() uint64 { return w.at.Load().Load() }

// Update replaces the value with what change makes of it, atomically, and returns that. It finds the
// entry anew, since a shard that was found damaged has been emptied and the old place may hold something else.
func (w *Word) Update(change func(old uint64) uint64) (value uint64, err error) {
	err = w.locate(func(at *atomic.Uint64) {
		value = change(at.Load())
		at.Store(value)
	})
	return value, err
}

// locate finds or makes the entry, and calls use under its shard's mutex.
func (w *Word) locate(use func(*atomic.Uint64)) error {
	s, room := w.z.shardOf(w.key.hash), room{hash: w.key.hash}
	return s.write(&room, func() error {
		if s.find(&w.key) == 0 {
			if _, err := s.makeCounter(0, false, w.key, 0, 0, &room); err != nil {
				return err
			}
		}
		at := (*atomic.Uint64)(unsafe.Pointer(s.counter(s.find(&w.key))))
		w.at.Store(at)
		use(at)
		return nil
	})
}
