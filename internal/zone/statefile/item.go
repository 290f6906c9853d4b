package statefile

import "math"

const (
	// Dict is the number of the dictionary's space. Those of the named spaces start at firstNamed.
	Dict       = 0
	firstNamed = 16

	// Oldest is the longest that an entry counts as having been expired, so that no difference of times wraps.
	Oldest = math.MaxInt64 / 4

	itemHeaderSize = 25
	maxLength      = 1 << 40
)

// Rank says how much entries were used. From its high bit down, it has whether they were kept, their
// use count in two bits, and whether they had earned the main queue.
type Rank uint32

// The parts of a rank, and the number of ranks.
const (
	RankMain Rank = 1
	RankKept Rank = 8
	Ranks         = 16
)

// RankOfUses is the part of a rank that counts uses.
func RankOfUses(uses byte) Rank { return Rank(min(uses, 3)) << 1 }

// Uses undoes RankOfUses.
func (r Rank) Uses() byte { return byte(r >> 1 & 3) }

// Item describes an entry. It is stored as
//
//	| keep, placed and kind: 1 | space: 2 | key's length: 2 | flags: 4 | length: 8 | left: 8 | key | value |
//
// where the value is its bytes, or for a list is parts:
//
//	| length*2, plus 1 if it ends an element: 4 | bytes |
//
// A value or a list that is placed has the shard of its first piece, in 4 bytes, and then a part for each piece.
type Item struct {
	Kind       Kind
	Keep       bool   // it is still of use once it has expired
	Placed     bool   // it is a chain of a dictionary that was kept
	FirstShard uint32 // with Placed
	Space      uint16
	Flags      uint32
	Length     uint64 // bytes of a value or a counter, elements of a list
	Left       int64  // nanoseconds that it had to live at the save; 0: for ever; negative: since it expired
}

// Kind says what an item's value is.
type Kind byte

// The kinds.
const (
	Value   Kind = iota
	Counter      // of 8 bytes
	List

	// These share a byte with the kind.
	bitPlaced = 1 << 6
	bitKeep   = 1 << 7
)

func (it *Item) append(b []byte, key string) []byte {
	traits := byte(it.Kind)
	if it.Keep {
		traits |= bitKeep
	}
	if it.Placed {
		traits |= bitPlaced
	}
	b = le.AppendUint16(le.AppendUint16(append(b, traits), it.Space), uint16(len(key)))
	b = le.AppendUint64(le.AppendUint64(le.AppendUint32(b, it.Flags), it.Length), uint64(it.Left))
	b = append(b, key...)
	if it.Placed {
		b = le.AppendUint32(b, it.FirstShard)
	}
	return b
}

// decode reads what comes before the key, and returns the key's length, or 0 if the item makes no sense.
func (it *Item) decode(b []byte) (keyLen int) {
	*it = Item{
		Kind: Kind(b[0] &^ (bitPlaced | bitKeep)), Placed: b[0]&bitPlaced != 0, Keep: b[0]&bitKeep != 0,
		Space: le.Uint16(b[1:]), Flags: le.Uint32(b[5:]), Length: le.Uint64(b[9:]), Left: int64(le.Uint64(b[17:])),
	}
	fitsKind := it.Kind == Value || it.Kind == Counter && it.Length == 8 || it.Kind == List && it.Length > 0
	if !fitsKind || it.Left < -Oldest || it.Length > maxLength || it.Placed && (it.Space != Dict || it.Kind == Counter) {
		return 0
	}
	return int(le.Uint16(b[3:]))
}
