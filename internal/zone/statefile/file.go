package statefile

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/zeebo/xxh3"
)

const (
	magic   = "prongsta"
	version = 2

	headerSize        = 72
	sectionHeaderSize = 32

	// maxTrailer bounds the memory that a damaged header can ask for.
	maxTrailer = 64 << 20
)

var le = binary.LittleEndian

// ErrUnusable means that a file is cut short, damaged, of an unknown version, or no state file.
var ErrUnusable = errors.New("unusable state file")

func unusable(why string) error { return fmt.Errorf("%w: %s", ErrUnusable, why) }

var errBadSection = unusable("a section is damaged")

// Summary is what a file's header and trailer say.
type Summary struct {
	Saved    Moment
	Entries  int64
	Seed     uint64 // the seed and the size of a zone that kept its dictionary, or else 0
	ZoneSize int64
	Spaces   map[uint16]string // the named ones, by their numbers in the file
	Label    []byte            // the saver's own
}

func (s *Summary) encodeTrailer() []byte {
	b := le.AppendUint64(le.AppendUint64(nil, s.Seed), uint64(s.ZoneSize))
	b = le.AppendUint16(b, uint16(len(s.Spaces)))
	for space, name := range s.Spaces {
		b = append(le.AppendUint16(le.AppendUint16(b, space), uint16(len(name))), name...)
	}
	return append(b, s.Label...)
}

func (s *Summary) decodeTrailer(version uint32, b []byte) (ok bool) {
	if version == 1 {
		b = append(make([]byte, 16), b...)
	}
	if len(b) < 18 {
		return false
	}
	s.Seed, s.ZoneSize, s.Spaces = le.Uint64(b), int64(le.Uint64(b[8:])), map[uint16]string{}
	count, b := le.Uint16(b[16:]), b[18:]
	for range count {
		if len(b) < 4 {
			return false
		}
		space, end := le.Uint16(b), 4+int(le.Uint16(b[2:]))
		if space < firstNamed || end > len(b) {
			return false
		}
		s.Spaces[space], b = string(b[4:end]), b[end:]
	}
	s.Label = b
	return true
}

// encodeHeader ends in a checksum of the header and the trailer.
func (s *Summary) encodeHeader(version uint32, trailerAt int64, trailer []byte) []byte {
	b := le.AppendUint32(le.AppendUint32([]byte(magic), version), uint32(len(trailer)))
	for _, n := range []int64{trailerAt, s.Entries, s.Saved.Wall.UnixNano(), s.Saved.Monotonic} {
		b = le.AppendUint64(b, uint64(n))
	}
	b = append(b, s.Saved.Boot[:]...)
	return le.AppendUint64(b, xxh3.HashSeed(trailer, xxh3.Hash(b)))
}

// File is an open state file whose header and trailer are sound.
type File struct {
	Summary
	in        io.ReaderAt
	trailerAt int64
}

// Open reads the header and the trailer of a file of the given size.
func Open(in io.ReaderAt, size int64) (*File, error) {
	h := make([]byte, min(size, headerSize))
	if _, err := io.ReadFull(io.NewSectionReader(in, 0, size), h); err != nil {
		return nil, err
	}
	if n := min(len(h), len(magic)); string(h[:n]) != magic[:n] {
		return nil, unusable("it is some other kind of file")
	}
	if len(h) < headerSize {
		return nil, unusable("it is cut short")
	}
	v, trailerLen, trailerAt := le.Uint32(h[8:]), int64(le.Uint32(h[12:])), int64(le.Uint64(h[16:]))
	switch {
	case v < 1 || v > version:
		return nil, unusable(fmt.Sprintf("it has version %d and this program reads versions 1 to %d", v, version))
	case trailerLen > maxTrailer || trailerAt < headerSize:
		return nil, unusable("its header is damaged")
	case trailerAt > size-trailerLen:
		return nil, unusable("it is cut short")
	case trailerAt < size-trailerLen:
		return nil, unusable("it is longer than its header says")
	}
	trailer := make([]byte, trailerLen)
	if _, err := io.ReadFull(io.NewSectionReader(in, trailerAt, trailerLen), trailer); err != nil {
		return nil, err
	}
	s := Summary{Entries: int64(le.Uint64(h[24:])), Saved: Moment{time.Unix(0, int64(le.Uint64(h[32:]))), [16]byte(h[48:]), int64(le.Uint64(h[40:]))}}
	if string(s.encodeHeader(v, trailerAt, trailer)) != string(h) || !s.decodeTrailer(v, trailer) {
		return nil, unusable("its header or its trailer is damaged")
	}
	return &File{s, in, trailerAt}, nil
}

// Size is about how many bytes the file's items take.
func (f *File) Size() int64 { return f.trailerAt }

// Section says where the items of one shard and rank lie.
type Section struct {
	Rank   Rank
	at     int64 // of its header
	items  uint32
	length int64  // of its items
	sum    uint64 // of its items
}

func (s Section) end() int64 { return s.at + sectionHeaderSize + s.length }

// encode ends in a checksum that depends on the section's place and on the time of the save. So a
// section that has strayed from elsewhere in the file, or from an older file, counts as damage.
func (s Section) encode(saved Moment) []byte {
	b := le.AppendUint32(le.AppendUint32(make([]byte, 0, sectionHeaderSize), uint32(s.Rank)), s.items)
	b = le.AppendUint64(le.AppendUint64(b, uint64(s.length)), s.sum)
	return le.AppendUint64(b, xxh3.HashSeed(b, uint64(s.at+saved.Wall.UnixNano())))
}

// EachSection calls visit with each of the file's sections, until there is an error.
func (f *File) EachSection(visit func(Section) error) error {
	b := make([]byte, sectionHeaderSize)
	for at := int64(headerSize); at < f.trailerAt; {
		room := f.trailerAt - at - sectionHeaderSize
		if room < 0 {
			return errBadSection
		}
		if _, err := f.in.ReadAt(b, at); err != nil {
			return err
		}
		s := Section{Rank(le.Uint32(b)), at, le.Uint32(b[4:]), int64(le.Uint64(b[8:])), le.Uint64(b[16:])}
		if string(s.encode(f.Saved)) != string(b) || s.Rank >= Ranks || s.length < 0 || s.length > room {
			return errBadSection
		}
		if err := visit(s); err != nil {
			return err
		}
		at = s.end()
	}
	return nil
}

// Check reads every section, to see whether one is damaged.
func (f *File) Check() error {
	var r Reader
	return f.EachSection(func(s Section) error { return r.EachItem(f, s, func() error { return nil }) })
}
