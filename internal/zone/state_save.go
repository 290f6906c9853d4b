package zone

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"errors"
	"io"
	"maps"
	"strings"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/prong/prong/internal/sys/failpoint"
	"github.com/prong/prong/internal/zone/statefile"
)

// A Filter says what becomes of the entries of the space with that name, as they are saved or
// restored. Nil leaves them all out. It is not asked about the dictionary, which is kept as it is.
type Filter func(space string) Edit

// An Edit reports whether to keep an entry, and may change its value in place. Of a value longer
// than 1 MiB it sees that much. Several goroutines may call it at once.
type Edit func(value []byte) (keep bool)

// KeepAll is the Edit that changes nothing.
func KeepAll([]byte) bool { return true }

// Moment is now.
func (z *Zone) Moment() statefile.Moment {
	boot := bootID() // reads a file, so it must not come between the two clocks
	return statefile.Moment{Wall: time.Now().Round(0), Boot: boot, Monotonic: z.Now()}
}

// rankOf orders entries by whether they are kept, then by their use count, and then by whether they
// have earned the main queue.
func (s *shard) rankOf(off uint32) uint32 {
	rank := 2 * uint32(s.usesOf(off))
	if s.z.keeps(s.entry(off).space, s.name(off)) {
		rank += statefile.RankKept
	}
	if *s.block(off)&blockInMain != 0 {
		rank++
	}
	return rank
}

// Save writes the dictionary's live entries, and the named spaces' live and expired ones, to an empty file
// with a note of the caller's, and returns how many there were. Locks, events and words stay behind.
//
// It is for a zone that nobody writes any more. It repairs what dead writers have left. A write that
// does overlap it may or may not be in the file, or makes it fail.
func (z *Zone) Save(file io.WriterAt, filter Filter, note []byte) (entries int64, err error) {
	names, err := z.Spaces()
	if err != nil {
		return 0, err
	}
	s := &saver{
		z: z, file: file, state: statefile.File{Saved: z.Moment(), Note: note, Version: statefile.Version, TrailerAt: statefile.HeaderSize, Spaces: names},
		edits: make([]Edit, len(z.epochs)), used: make([]bool, len(z.epochs)),
		shard: viewShard(z, make([]byte, z.geo.shardSize)), out: bufio.NewWriterSize(nil, 256<<10),
	}
	if !z.Evicts() {
		s.state.Seed, s.state.Size = z.seed, z.size
	}
	s.edits[Dict] = KeepAll
	for space, name := range names {
		s.edits[space] = filter(name)
	}
	for i := range z.shards {
		if err := s.saveShard(&z.shards[i]); err != nil {
			return 0, err
		}
		failpoint.Hit("state: shard saved")
	}
	return s.state.Entries, s.finish()
}

// Spaces returns the name of each named space.
func (z *Zone) Spaces() (map[uint16]string, error) {
	names := map[uint16]string{}
	for i := range z.shards {
		s := &z.shards[i]
		err := s.update(func() error {
			for off := range s.inQueue(queuePinned) {
				if e := s.entry(off); e.space != spaceNames || e.meta.kind() != kindPlain || e.meta.valueLen() != 2 {
					continue // a lock, a word or a page of tags
				}
				if space := Space(binary.LittleEndian.Uint16(s.short(off))); space >= firstNamed && int(space) < len(z.epochs) {
					names[uint16(space)] = strings.Clone(s.name(off))
				}
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return names, nil
}

// saver is one run of Save. Its memory depends on the size of a shard, and not on that of the zone.
type saver struct {
	z     *Zone
	file  io.WriterAt
	state statefile.File // trailerAt is the end of what has been written
	edits []Edit         // by space; nil for those that are not saved
	used  []bool         // by space: an entry of it has been saved

	shard  shard                     // a private copy of the one being saved
	ranked [statefile.Ranks][]uint32 // its entries that are wanted
	out    *bufio.Writer             // keeps its first error until Flush, so the writes before that go unchecked
	value  []byte
}

// saveShard works on a copy, so that no Edit and no write to the disk runs under the shard's mutex.
func (s *saver) saveShard(live *shard) (err error) {
	if err := live.update(func() error { live.copyTo(s.shard.mem); return nil }); err != nil {
		return err
	}
	defer func() {
		if panicked := recover(); panicked != nil {
			err = damageError(panicked)
		}
	}()
	for rank := range s.ranked {
		s.ranked[rank] = s.ranked[rank][:0]
	}
	for off := range s.shard.blocks {
		if s.shard.block(off).role() == roleEntry && s.isWanted(s.shard.entry(off)) {
			rank := s.shard.rankOf(off)
			s.ranked[rank] = append(s.ranked[rank], off)
		}
	}
	for rank, entries := range s.ranked {
		if err := s.saveSection(uint32(rank), entries); err != nil {
			return err
		}
	}
	return nil
}

// copyTo leaves out the inside of a free block at the heap's end. A zone takes memory only as it
// fills, and reading a page that was never written would make it take that one.
func (s *shard) copyTo(mem []byte) {
	end := s.z.geo.heapEnd
	copy(mem[end:], s.mem[end:])
	if *s.block(end)&blockAfterFree != 0 {
		end -= *s.lastWord(end, 0) - blockHeaderSize
	}
	copy(mem, s.mem[:end])
}

func (s *saver) isWanted(e *entry) bool {
	isLive := e.deadline == 0 || e.deadline > s.state.Saved.Monotonic
	return s.edits[e.space] != nil && e.epoch == s.z.Epoch(e.space) && (isLive || e.space != Dict)
}

func (s *saver) saveSection(rank uint32, entries []uint32) error {
	if len(entries) == 0 {
		return nil
	}
	sec := statefile.Section{At: s.state.TrailerAt, Rank: rank}
	body, sum := io.NewOffsetWriter(s.file, sec.At+statefile.SectionHeaderSize), xxh3.New()
	s.out.Reset(io.MultiWriter(body, sum))
	for _, off := range entries {
		saved, err := s.saveEntry(off)
		if err != nil {
			return err
		}
		if saved {
			sec.Items++
			s.used[s.shard.entry(off).space] = true
		}
	}
	if err := s.out.Flush(); err != nil {
		return err
	}
	sec.Length, _ = body.Seek(0, io.SeekCurrent) // fails only for an unknown whence
	sec.Sum = sum.Sum64()
	s.state.TrailerAt, s.state.Entries = sec.End(), s.state.Entries+int64(sec.Items)
	_, err := s.file.WriteAt(sec.Encode(s.state.Saved), sec.At)
	return err
}

// saveEntry writes one item, unless its space's Edit leaves it out.
func (s *saver) saveEntry(off uint32) (saved bool, err error) {
	e := s.shard.entry(off)
	info := Info{meta: e.meta}
	stored, ok := s.shard.copyValue(s.value[:0], off, int(e.keyLen), 0, &info)
	if !ok {
		panic(damage("an entry leads outside the heap"))
	}
	s.value = stored
	it := statefile.Item{Keep: e.meta&metaKeep != 0, Space: uint16(e.space), KeyLen: e.keyLen, Flags: info.Flags, Length: uint64(len(stored))}
	if e.deadline != 0 {
		it.Left = cmp.Or(max(e.deadline-s.state.Saved.Monotonic, -statefile.Oldest), -1)
	}
	it.Placed = e.meta.isChain() && s.z.keeps(e.space, "")
	switch kind := e.meta.kind(); {
	case kind == kindList || it.Placed:
		return true, s.saveParts(off, &it)
	case kind == kindLarge:
		return s.saveLarge(off, &it)
	case kind == kindCounter:
		it.Kind, it.Length, stored = statefile.Counter, 8, stored[len(stored)-8:]
	default:
		if !s.edits[e.space](stored) {
			return false, nil
		}
	}
	s.writeItem(off, &it, stored)
	return true, nil
}

func (s *saver) writeItem(off uint32, it *statefile.Item, value []byte) {
	_, _ = s.out.Write(append(it.Append(s.out.AvailableBuffer()), s.shard.name(off)...))
	_, _ = s.out.Write(value)
}

// saveLarge gathers as much of the value as an Edit sees, and streams the rest.
func (s *saver) saveLarge(off uint32, it *statefile.Item) (saved bool, err error) {
	c := s.shard.chainAt(off)
	p := piece{s.shard.keyAt(off).hash, c.id, c.from, Space(it.Space)}
	it.Length = c.length
	for s.value = s.value[:0]; p.seq < c.to && len(s.value) < statefile.MaxWhole; p.seq++ {
		if _, err := s.appendPiece(p); err != nil {
			return false, err
		}
	}
	if !s.edits[it.Space](s.value[:min(len(s.value), statefile.MaxWhole)]) {
		return false, nil
	}
	s.writeItem(off, it, s.value)
	for ; p.seq < c.to; p.seq++ {
		s.value = s.value[:0]
		if _, err := s.appendPiece(p); err != nil {
			return false, err
		}
		_, _ = s.out.Write(s.value)
	}
	return true, nil
}

// saveParts writes a part for each piece of a chain.
func (s *saver) saveParts(off uint32, it *statefile.Item) error {
	c := s.shard.chainAt(off)
	it.Length = c.length
	if s.shard.entry(off).meta.kind() == kindList {
		it.Kind = statefile.List
	}
	s.writeItem(off, it, nil)
	if it.Placed {
		_, _ = s.out.Write(binary.LittleEndian.AppendUint32(s.out.AvailableBuffer(), uint32((c.id+c.from)%uint64(s.z.geo.shards))))
	}
	for p := (piece{s.shard.keyAt(off).hash, c.id, c.from, Space(it.Space)}); p.seq < c.to; p.seq++ {
		s.value = s.value[:0]
		m, err := s.appendPiece(p)
		if err != nil {
			return err
		}
		part := 2 * uint32(len(s.value))
		if m&metaLast != 0 || p.seq == c.to-1 {
			part++
		}
		_, _ = s.out.Write(binary.LittleEndian.AppendUint32(s.out.AvailableBuffer(), part))
		_, _ = s.out.Write(s.value)
	}
	return nil
}

// appendPiece adds a piece of the live zone to s.value.
func (s *saver) appendPiece(p piece) (m meta, err error) {
	s.value, m, err = s.z.readPiece(s.value, p, Quiet)
	if errors.Is(err, ErrNotFound) {
		return 0, errBadChain
	}
	return m, err
}

// finish writes the trailer and the header. A space with no entries is not named, or the names of
// caches that are long gone would pass from each zone to the next.
func (s *saver) finish() error {
	maps.DeleteFunc(s.state.Spaces, func(space uint16, _ string) bool { return !s.used[space] })
	trailer := s.state.EncodeTrailer()
	if len(trailer) > statefile.MaxTrailer {
		return errors.New("the note and the names of the caches are too long for a state file")
	}
	if _, err := s.file.WriteAt(trailer, s.state.TrailerAt); err != nil {
		return err
	}
	_, err := s.file.WriteAt(s.state.EncodeHeader(trailer), 0)
	return err
}
