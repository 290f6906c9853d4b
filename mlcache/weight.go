package mlcache

import (
	"math"
	"unsafe"

	"github.com/prong/prong/mlcache/internal/weigh"
)

// An item's weight is the memory that it holds, which is what LRUBytes bounds. The length of its
// encoding says too little: a slice of small numbers, or a map[string]any, takes many times that once
// decoded, and an L1Serializer may unpack a value. So the value itself is measured.
//
// Only what the built-in codec has just decoded is walked in full, since nobody else has it yet. The
// result of a user's codec or serializer may point to things that other goroutines are changing.
// Of that, only the surface is measured.

const (
	// nodeWeight is what the LRU's own tables take for an entry.
	nodeWeight = 64
	// A value that is not walked is counted at decodedPerEncoded times the length of its encoding. One
	// whose encoding is shorter than walkFrom is not, since that would slow a hit in L2.
	decodedPerEncoded = 3
	walkFrom          = 256
)

// decodedWeight is the memory that a value holds, fresh from the codec.
func (c *Cache[V]) decodedWeight(value *V, encoded int64) int64 {
	switch {
	case c.codec.Raw || !c.weighs:
		return encoded
	case c.hasOwnCodec:
		return max(encoded*decodedPerEncoded, weigh.Surface(value))
	case encoded < walkFrom:
		return encoded * decodedPerEncoded
	}
	return max(encoded, weigh.Deep(value))
}

// setWeight adds the item's own memory to what its value holds.
func (it *Item[V]) setWeight(held int64) {
	it.weight = uint32(min(held+int64(len(it.key))+int64(unsafe.Sizeof(*it))+nodeWeight, math.MaxUint32))
}
