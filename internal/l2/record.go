package l2

import (
	"encoding/binary"
	"math"
	"math/rand/v2"
	"time"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/zone"
)

// An entry is stored as
//
//	| format: 1 | traits: 1 | shape: 4 | write ID: 8 | value |
//
// or, if it has tags, as
//
//	| format: 2 | traits: 1 | shape: 4 | write ID: 8 | tag clock: 8 | length of the tags: 4 | tags | value |
//
// One of another format counts as absent, so a program that cannot check tags serves no entry that has
// any. Unknown traits are ignored.
const (
	entryFormat      = 1
	headerSize       = 14
	taggedFormat     = 2
	taggedHeaderSize = headerSize + 12

	traitNotFound    = 1 << 0
	traitResurrected = 1 << 1
	traitRaw         = 1 << 2
	traitComposite   = 1 << 3
)

// Record is a cache's answer for a key.
type Record struct {
	Value       []byte
	Deadline    int64 // 0: never
	Lifetime    Lifetime
	WriteID     uint64 // tells this store of the key from every other; random, and never 0
	Shape       uint32 // of the type that Value encodes
	Raw         bool   // Value is a string or bytes, as they are
	NotFound    bool   // the answer is that the key has no value
	Resurrected bool
	Composite   bool // some of its tags are those of the entries that it was made of
	// Keep, when storing, says that the entry will still be of use after its deadline.
	Keep bool

	// These are set by Store.Tag, or by a read.
	Tags     Tags
	TagStamp *zone.TagStamp // nil without tags
	since    uint64         // the tag clock, before the value was loaded
}

// IndexShape is the shape of a value through which other entries are found, and nothing else finds them.
// [Store.Expire] deletes such a value, since those entries would otherwise stay fresh.
const IndexShape uint32 = 0x1d3c_5a97

// isIndex reads the beginning of a stored entry.
func isIndex(head []byte) bool {
	return len(head) >= headerSize && binary.LittleEndian.Uint32(head[2:]) == IndexShape
}

// Lifetime is the time that a record had when it was stored, in milliseconds, or 0 if that is not known.
// It lies in the flags of the zone's entry.
type Lifetime uint32

// NewLifetime rounds d down, to between a millisecond and 49 days. 0, for ever, stays.
func NewLifetime(d time.Duration) Lifetime {
	if d == 0 {
		return 0
	}
	return Lifetime(min(max(d.Milliseconds(), 1), math.MaxUint32))
}

// Duration is the lifetime as a time.Duration.
func (l Lifetime) Duration() time.Duration { return time.Duration(l) * time.Millisecond }

// size is the length of the encoded record.
func (r *Record) size() int {
	if r.Tags == "" {
		return headerSize + len(r.Value)
	}
	return taggedHeaderSize + len(r.Tags) + len(r.Value)
}

// NewWriteID returns the ID for a record that is about to be stored.
func NewWriteID() uint64 { return rand.Uint64() | 1 }

func (r *Record) encode() []byte {
	traits := bit(r.NotFound, traitNotFound) | bit(r.Resurrected, traitResurrected) | bit(r.Raw, traitRaw) | bit(r.Composite, traitComposite)
	b := append(make([]byte, 0, r.size()), entryFormat, traits)
	b = binary.LittleEndian.AppendUint32(b, r.Shape)
	b = binary.LittleEndian.AppendUint64(b, r.WriteID)
	if r.Tags != "" {
		b[0] = taggedFormat
		b = binary.LittleEndian.AppendUint64(b, r.since)
		b = append(binary.LittleEndian.AppendUint32(b, uint32(len(r.Tags))), r.Tags...)
	}
	return append(b, r.Value...)
}

func bit(set bool, mask byte) byte {
	if set {
		return mask
	}
	return 0
}

// decode fills r from b, which r.Value then points into, and reports whether b is an entry.
func (r *Record) decode(b []byte) bool {
	if len(b) < headerSize || b[0] != entryFormat && b[0] != taggedFormat {
		return false
	}
	r.NotFound, r.Resurrected, r.Raw = b[1]&traitNotFound != 0, b[1]&traitResurrected != 0, b[1]&traitRaw != 0
	r.Composite = b[1]&traitComposite != 0
	r.Shape, r.WriteID = binary.LittleEndian.Uint32(b[2:]), binary.LittleEndian.Uint64(b[6:])
	r.Value, r.Tags, r.TagStamp = b[headerSize:len(b):len(b)], "", nil
	return r.WriteID != 0 && (b[0] == entryFormat || r.decodeTags(b))
}

func (r *Record) decodeTags(b []byte) bool {
	if len(b) < taggedHeaderSize {
		return false
	}
	rest, length := b[taggedHeaderSize:len(b):len(b)], binary.LittleEndian.Uint32(b[headerSize+8:])
	if uint64(length) > uint64(len(rest)) {
		return false
	}
	r.since, r.Tags, r.Value = binary.LittleEndian.Uint64(b[headerSize:]), Tags(sys.String(rest[:length])), rest[length:]
	return r.Tags.isWhole()
}
