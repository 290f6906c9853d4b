package zone

import (
	"cmp"
	"errors"
	"io"
	"time"

	"github.com/prong/prong/internal/sys/failpoint"
	"github.com/prong/prong/internal/zone/statefile"
)

// A Filter says what becomes of the entries of the space with that name, as they are saved or
// restored. Nil leaves them all out. It is not asked about the dictionary, which is kept as it is.
type Filter func(space string) Edit

// An Edit reports whether to keep an entry, and may change its value in place. Of a value longer
// than 1 MiB it sees that much. Several goroutines may call it at once.
type Edit func(value []byte) (keep bool)

func keepAll([]byte) bool { return true }

func (z *Zone) moment() statefile.Moment {
	boot := bootID() // reads a file, so it must not come between the two clocks
	return statefile.Moment{Wall: time.Now().Round(0), Boot: boot, Monotonic: z.Now()}
}

// Save writes the live entries of the dictionary and the rates, and the named spaces' live and expired ones, to an empty
// file with a label of the caller's, and returns how many there were. Locks, slots, events and words stay behind.
//
// It is for a zone that nobody writes any more. It repairs what dead writers have left. A write that
// does overlap it may or may not be in the file, or makes it fail.
func (z *Zone) Save(file io.WriterAt, filter Filter, label []byte) (entries int64, err error) {
	names, err := z.Spaces()
	if err != nil {
		return 0, err
	}
	summary := statefile.Summary{Saved: z.moment(), Spaces: names, Label: label}
	if !z.Evicts() {
		summary.Seed, summary.ZoneSize = z.seed, z.size
	}
	s := &saver{
		z: z, out: statefile.NewWriter(file, summary), now: summary.Saved.Monotonic,
		edits: make([]Edit, len(z.epochs)), shard: viewShard(z, make([]byte, z.geo.shardSize)),
	}
	s.edits[Dict], s.edits[spaceRates] = keepAll, keepAll
	for space, name := range names {
		s.edits[space] = filter(name)
	}
	for i := range z.shards {
		if err := s.saveShard(&z.shards[i]); err != nil {
			return 0, err
		}
		failpoint.Hit("state: shard saved")
	}
	return s.out.Finish()
}

// saver is one run of Save. Its memory depends on the size of a shard, and not on that of the zone.
type saver struct {
	z     *Zone
	out   *statefile.Writer
	now   int64
	edits []Edit // by space; nil for those that are not saved

	shard  shard                     // a private copy of the one being saved
	ranked [statefile.Ranks][]uint32 // its entries that are wanted
	value  []byte
}

// saveShard works on a copy, so that no Edit and no write to the disk runs under the shard's mutex.
func (s *saver) saveShard(live *shard) (err error) {
	if err := live.update(func() error { live.copyTo(s.shard.mem); return nil }); err != nil {
		return err
	}
	defer catchDamage(&err)
	for off := range s.shard.blocks {
		if s.shard.block(off).role() == roleEntry && s.isWanted(s.shard.entry(off)) {
			rank := s.shard.rankOf(off, s.now)
			s.ranked[rank] = append(s.ranked[rank], off)
		}
	}
	for rank, entries := range s.ranked {
		if len(entries) > 0 && err == nil {
			err = s.out.WriteSection(statefile.Rank(rank), func() error { return s.saveEntries(entries) })
		}
		s.ranked[rank] = entries[:0]
	}
	return err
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
	isLive := e.deadline == 0 || e.deadline > s.now
	return s.edits[e.space] != nil && e.epoch == s.z.Epoch(e.space) && (isLive || e.space >= firstNamed)
}

func (s *shard) rankOf(off uint32, now int64) statefile.Rank {
	if s.entry(off).space == spaceRates { // a smaller zone takes the keys that are at their limit first
		if s.rateAt(off).weight(now) >= atLimit {
			return statefile.RankOfUses(maxUses) | statefile.RankMain
		}
		return statefile.RankOfUses(maxUses)
	}
	rank := statefile.RankOfUses(s.usesOf(off))
	if s.z.keeps(s.entry(off).space, s.name(off)) {
		rank |= statefile.RankKept
	}
	if *s.block(off)&blockInMain != 0 {
		rank |= statefile.RankMain
	}
	return rank
}

// saveEntries writes an item for each entry that its space's Edit does not leave out.
func (s *saver) saveEntries(entries []uint32) error {
	for _, off := range entries {
		r := s.shard.recordAt(off, s.value[:0])
		s.value = r.value
		it := statefile.Item{Keep: r.traits&metaKeep != 0, Space: uint16(r.Space), Flags: r.flags, Length: uint64(len(r.value))}
		if r.deadline != 0 {
			it.Left = cmp.Or(max(r.deadline-s.now, -statefile.Oldest), -1)
		}
		switch {
		case r.traits.isChain():
			if err := s.saveChain(off, &it); err != nil {
				return err
			}
			continue
		case r.traits.kind() == kindCounter:
			it.Kind, it.Length, r.value = statefile.Counter, 8, r.value[len(r.value)-8:]
		case !s.edits[r.Space](r.value):
			continue
		}
		s.out.AddItem(&it, r.Name)
		s.out.AddBytes(r.value)
	}
	return nil
}

// saveChain writes a list, or a chain that is kept, as a part for each piece. Of any other value it
// gathers as much as an Edit sees, and streams the rest.
func (s *saver) saveChain(off uint32, it *statefile.Item) error {
	c, k := s.shard.chainAt(off), s.shard.keyAt(off)
	it.Length, it.Placed, it.FirstShard = c.length, s.z.keeps(k.Space, ""), s.z.shardOfPiece(c.id, c.from)
	if s.shard.entry(off).meta.kind() == kindList {
		it.Kind = statefile.List
	}
	inParts, p := it.Placed || it.Kind == statefile.List, piece{k.hash, c.id, c.from, k.Space}
	for s.value = s.value[:0]; !inParts && p.seq < c.to && len(s.value) < statefile.MaxWhole; p.seq++ {
		if _, err := s.appendPiece(p); err != nil {
			return err
		}
	}
	if !inParts && !s.edits[k.Space](s.value[:min(len(s.value), statefile.MaxWhole)]) {
		return nil
	}
	s.out.AddItem(it, k.Name)
	s.out.AddBytes(s.value)
	for ; p.seq < c.to; p.seq++ {
		s.value = s.value[:0]
		switch m, err := s.appendPiece(p); {
		case err != nil:
			return err
		case inParts:
			s.out.AddPart(s.value, m&metaLast != 0 || p.seq == c.to-1)
		default:
			s.out.AddBytes(s.value)
		}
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
