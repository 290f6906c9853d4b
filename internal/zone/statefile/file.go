package statefile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"time"

	"github.com/zeebo/xxh3"
)

// A state file holds what users have stored in a zone, and next to nothing of its layout. The zone that is
// restored from it is a new one, with a size, an ID and numbers for its spaces of its own.
// docs/state.md has the format, which is at version 2:
//
//	file:    | header | section | section | ... | trailer |
//	section: | section header | item | item | ... |
//	trailer: | seed | size | the names of the spaces | the caller's note |
//
// An item is one entry with its whole value. A section has the items of one shard that share a rank,
// which says how much they were used. Save thus passes over the zone once, and Restore can still take
// the most used first: it goes through the file once for each rank, and steps over the other sections.
// Sorting the items themselves would take memory, or a pass over the zone for each rank.
//
// A dictionary that is kept must come back whole, also from a zone that was full. So it has ranks of its
// own, above all others. And a zone of the same size takes the old one's seed, and puts each piece of a
// chain in the shard that it had. Dealt out anew, they would make some shards overflow.
//
// Version 1 has no seed and size, no such ranks or places, and no entry that had expired.
//
// Each part has a checksum. The header is written last, so a file that was not finished has none.
const (
	stateMagic = "prongsta"
	Version    = 2

	HeaderSize        = 72
	SectionHeaderSize = 32

	// A rank is a standing against eviction, plus rankKept for an entry that is kept.
	standings = 2 * (3 + 1)
	RankKept  = standings
	Ranks     = 2 * standings

	// maxTrailer bounds the memory that a damaged header can ask for.
	MaxTrailer = 64 << 20

	// maxWhole is the longest value that is held in memory at once. Longer ones are streamed.
	MaxWhole = 1 << 20
)

// ErrBadState means that a file is cut short, damaged, of an unknown version, or no state file.
var ErrUnusable = errors.New("unusable state file")

func badState(why string) error { return fmt.Errorf("%w: %s", ErrUnusable, why) }

// A Moment is the time by both of a host's clocks, since neither alone can say how long a server was down.
type Moment struct {
	Wall      time.Time
	Boot      [16]byte // tells one run of one kernel from all others; zero if unknown
	Monotonic int64    // comparable within one Boot
}

// Since is the time that has passed since an earlier moment. In doubt it gives more, which only makes
// entries expire early.
//
// Within one boot the monotonic clock is proof against a wall clock that was set back, and the wall
// clock against a suspend, which the other does not count. After a reboot or on another machine there
// is only the wall clock. If that has gone backwards, any time may have passed.
func (m Moment) Since(earlier Moment) time.Duration {
	wall, monotonic := m.Wall.Sub(earlier.Wall), time.Duration(m.Monotonic-earlier.Monotonic)
	switch {
	case m.sameBoot(earlier) && monotonic >= 0:
		return max(wall, monotonic)
	case wall >= 0:
		return wall
	}
	return UnknownTime
}

// UnknownTime is longer than every TTL.
const UnknownTime time.Duration = math.MaxInt64

// After reports whether m is the later of the two, as far as the clocks can tell.
func (m Moment) After(other Moment) bool {
	if m.sameBoot(other) {
		return m.Monotonic > other.Monotonic
	}
	return m.Wall.After(other.Wall)
}

func (m Moment) sameBoot(other Moment) bool { return m.Boot == other.Boot && m.Boot != [16]byte{} }

// State is an open state file whose header and trailer are sound.
type File struct {
	Saved   Moment
	Entries int64
	Note    []byte // as given to Save

	// WantsExpired, if set, says which named spaces are to get back all their expired entries. The
	// others get those that were stored with Keep.
	WantsExpired func(space string) bool

	Version   uint32
	Seed      uint64 // the seed and the size of a zone that kept its dictionary, or else 0
	Size      int64
	File      io.ReaderAt
	TrailerAt int64
	Spaces    map[uint16]string // by their numbers in the file
}

func (st *File) EncodeTrailer() []byte {
	b := binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, st.Seed), uint64(st.Size))
	b = binary.LittleEndian.AppendUint16(b, uint16(len(st.Spaces)))
	for space, name := range st.Spaces {
		b = binary.LittleEndian.AppendUint16(b, space)
		b = binary.LittleEndian.AppendUint16(b, uint16(len(name)))
		b = append(b, name...)
	}
	return append(b, st.Note...)
}

func (st *File) decodeTrailer(b []byte) (ok bool) {
	if st.Version > 1 {
		if len(b) < 16 {
			return false
		}
		st.Seed, st.Size, b = binary.LittleEndian.Uint64(b[0:]), int64(binary.LittleEndian.Uint64(b[8:])), b[16:]
	}
	if len(b) < 2 {
		return false
	}
	count, b := binary.LittleEndian.Uint16(b), b[2:]
	st.Spaces = map[uint16]string{}
	for range count {
		if len(b) < 4 {
			return false
		}
		space, end := binary.LittleEndian.Uint16(b), 4+int(binary.LittleEndian.Uint16(b[2:]))
		if space < 16 || end > len(b) {
			return false
		}
		st.Spaces[space], b = string(b[4:end]), b[end:]
	}
	st.Note = b
	return true
}

// encodeHeader ends in a checksum of the header and the trailer.
func (st *File) EncodeHeader(trailer []byte) []byte {
	b := binary.LittleEndian.AppendUint32([]byte(stateMagic), st.Version)
	b = binary.LittleEndian.AppendUint32(b, uint32(len(trailer)))
	for _, n := range []int64{st.TrailerAt, st.Entries, st.Saved.Wall.UnixNano(), st.Saved.Monotonic} {
		b = binary.LittleEndian.AppendUint64(b, uint64(n))
	}
	b = append(b, st.Saved.Boot[:]...)
	return binary.LittleEndian.AppendUint64(b, xxh3.HashSeed(trailer, xxh3.Hash(b)))
}

// OpenState reads the header and the trailer of a file of the given size.
func Open(file io.ReaderAt, size int64) (*File, error) {
	h := make([]byte, min(size, HeaderSize))
	if _, err := io.ReadFull(io.NewSectionReader(file, 0, size), h); err != nil {
		return nil, err
	}
	if n := min(len(h), len(stateMagic)); string(h[:n]) != stateMagic[:n] {
		return nil, badState("it is some other kind of file")
	}
	if len(h) < HeaderSize {
		return nil, badState("it is cut short")
	}
	v := binary.LittleEndian.Uint32(h[8:])
	if v < 1 || v > Version {
		return nil, badState(fmt.Sprintf("it has version %d and this program reads versions 1 to %d", v, Version))
	}
	st := &File{
		Version: v, File: file, TrailerAt: int64(binary.LittleEndian.Uint64(h[16:])), Entries: int64(binary.LittleEndian.Uint64(h[24:])),
		Saved: Moment{time.Unix(0, int64(binary.LittleEndian.Uint64(h[32:]))), [16]byte(h[48:]), int64(binary.LittleEndian.Uint64(h[40:]))},
	}
	trailerLen := int64(binary.LittleEndian.Uint32(h[12:]))
	switch {
	case trailerLen > MaxTrailer || st.TrailerAt < HeaderSize:
		return nil, badState("its header is damaged")
	case st.TrailerAt > size-trailerLen:
		return nil, badState("it is cut short")
	case st.TrailerAt < size-trailerLen:
		return nil, badState("it is longer than its header says")
	}
	trailer := make([]byte, trailerLen)
	if _, err := io.ReadFull(io.NewSectionReader(file, st.TrailerAt, trailerLen), trailer); err != nil {
		return nil, err
	}
	if string(st.EncodeHeader(trailer)) != string(h) || !st.decodeTrailer(trailer) {
		return nil, badState("its header or its trailer is damaged")
	}
	return st, nil
}

// section says where the items of one shard and rank lie.
type Section struct {
	At     int64 // of its header
	Rank   uint32
	Items  uint32
	Length int64  // of its items
	Sum    uint64 // of its items
}

func (s Section) End() int64 { return s.At + SectionHeaderSize + s.Length }

// encode ends in a checksum that depends on the section's place and on the time of the save. So a
// section that has strayed from elsewhere in the file, or from an older file, counts as damage.
func (s Section) Encode(saved Moment) []byte {
	b := binary.LittleEndian.AppendUint32(make([]byte, 0, SectionHeaderSize), s.Rank)
	b = binary.LittleEndian.AppendUint32(b, s.Items)
	b = binary.LittleEndian.AppendUint64(b, uint64(s.Length))
	b = binary.LittleEndian.AppendUint64(b, s.Sum)
	return binary.LittleEndian.AppendUint64(b, xxh3.HashSeed(b, uint64(s.At+saved.Wall.UnixNano())))
}

func (st *File) SectionAt(at int64) (Section, error) {
	b := make([]byte, SectionHeaderSize)
	if st.TrailerAt-at < SectionHeaderSize {
		return Section{}, ErrBadSection
	}
	if _, err := st.File.ReadAt(b, at); err != nil {
		return Section{}, err
	}
	s := Section{at, binary.LittleEndian.Uint32(b), binary.LittleEndian.Uint32(b[4:]), int64(binary.LittleEndian.Uint64(b[8:])), binary.LittleEndian.Uint64(b[16:])}
	if string(s.Encode(st.Saved)) != string(b) || s.Rank >= Ranks || s.Length < 0 || s.Length > st.TrailerAt-at-SectionHeaderSize {
		return Section{}, ErrBadSection
	}
	return s, nil
}

var ErrBadSection = badState("a section is damaged")

// standingOf undoes rankOf.
func StandingOf(rank uint32) (uses byte, main bool) { return byte(rank % standings / 2), rank%2 == 1 }
