package zone

import (
	"encoding/binary"

	"github.com/prong/prong/internal/sys"
)

// tagPage is one shard's part of the table of tags. The layout has no place for it, so it is the value of
// an entry among the names of the spaces, which no program evicts, flushes or moves. It is made when a
// tag first falls to its shard, in one block, so that readers can keep pointers into it.
type tagPage []tagBucket

// tagShare is the part of a shard's heap that its page takes.
const tagShare = 16 // a sixteenth

func (p tagPage) bucket(hash uint64) *tagBucket { return &p[scale(uint32(hash), uint32(len(p)))] }

// page returns a shard's page, making it if need be.
func (t *TagTable) page(shard uint32) (tagPage, error) {
	if t.pages[shard].Load() == nil {
		if err := t.withPage(shard, func(tagPage) {}); err != nil {
			return nil, err
		}
	}
	return *t.pages[shard].Load(), nil
}

// withPage calls use under the shard's mutex. Like Word.Update, it finds the page anew each time.
func (t *TagTable) withPage(shard uint32, use func(tagPage)) error {
	s, known := &t.z.shards[shard], t.pages[shard].Load()
	k, buckets := t.pageKey(shard), t.z.geo.heapSize()/tagShare/tagBucketSize
	room := room{hash: k.hash}
	return s.write(&room, func() error {
		if s.find(&k) == 0 {
			// The extra cache line lets the buckets start on one, wherever the entry lies.
			r := record{Key: k, value: make([]byte, buckets*tagBucketSize+cacheLine), epoch: t.z.Epoch(k.Space)}
			if err := s.storeInOneBlock(&r, &room); err != nil {
				return err
			}
		}
		start := alignUp(s.find(&k)+entrySize+uint32(len(k.Name)), cacheLine)
		page := tagPage(sys.Slice[tagBucket](s.mem, start, buckets))
		if known == nil || &(*known)[0] != &page[0] {
			t.pages[shard].Store(new(page))
		}
		use(page)
		return nil
	})
}

// pageKey is the key of a shard's page: the zone's random seed, so that it is no cache's name, and the
// first number that makes the key fall to that shard. The search takes about as many tries as there
// are shards, so the handle keeps the result.
func (t *TagTable) pageKey(shard uint32) Key {
	if k := t.keys[shard].Load(); k != nil {
		return *k
	}
	name := binary.LittleEndian.AppendUint64(make([]byte, 0, 12), t.z.seed)[:12]
	for n := uint32(0); ; n++ {
		binary.LittleEndian.PutUint32(name[8:], n)
		if k := t.z.Key(spaceNames, sys.String(name)); t.z.shardIndex(k.hash) == shard {
			t.keys[shard].Store(new(k))
			return k
		}
	}
}

// storeInOneBlock stores a new entry without scattering it.
//
// Evicting until so large a hole appears would empty most of a full shard. So it frees only a little
// more than it needs, and then moves entries out of the way.
func (s *shard) storeInOneBlock(r *record, room *room) error {
	size, _ := r.size()
	size = alignUp(size, blockAlign)
	enough := int(size + size/8)
	for s.fitting(size) == 0 {
		if s.hdr.mustReap != 0 || room.ask.id != 0 {
			return errRetry
		}
		if s.usable() >= enough && s.compact(size) || s.reclaim(room) {
			continue
		}
		leftByDictionary := int(s.z.geo.heapSize()) - int(s.hdr.aside)
		if leftByDictionary < enough && !s.z.Evicts() || !s.evict(room) {
			return ErrNoMemory
		}
	}
	return s.store(0, r, room)
}
