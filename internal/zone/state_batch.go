package zone

import (
	"errors"

	"github.com/prong/prong/internal/sys"
)

// A restored zone has a new seed, so each item of a file goes to a shard and a bucket that the last
// one did not. Stored one by one, millions of short entries would each wait for several cache misses
// in a row. So a restorer holds them back until it has a batch for one shard. It then takes the mutex
// once, and starts the misses of the whole batch together.
const (
	maxBatches = 512 // in a zone with more shards, several share a batch
	batchItems = 64
	batchBytes = 8 << 10
)

type batch struct {
	records []record
	data    []byte // their keys and values
}

// enqueue adds a short entry to its batch. It keeps none of r's memory.
func (rs *restorer) enqueue(r *record) error {
	b := &rs.batches[rs.z.shardIndex(r.hash)%maxBatches]
	if len(b.records) == batchItems || len(b.data)+len(r.Name)+len(r.value) > batchBytes {
		if err := rs.flush(b); err != nil {
			return err
		}
	}
	if b.data == nil {
		b.records, b.data = make([]record, 0, batchItems), make([]byte, 0, batchBytes)
	}
	b.records = append(b.records, *r)
	kept, start := &b.records[len(b.records)-1], len(b.data)
	b.data = append(append(b.data, r.Name...), r.value...)
	kept.Name, kept.value = sys.String(b.data[start:][:len(r.Name)]), b.data[start+len(r.Name):]
	// The batches together are larger than the processor's cache, so fetch the room for this one's next entry.
	if room := b.data[len(b.data):cap(b.data)]; len(room) > 0 {
		sys.Prefetch(room[:min(len(room), 2*cacheLine)])
	}
	return nil
}

// flushAll ends a rank, so that no entry of the next takes the room of one that is still waiting.
func (rs *restorer) flushAll() error {
	for i := range rs.batches {
		if err := rs.flush(&rs.batches[i]); err != nil {
			return err
		}
	}
	return nil
}

// flush stores and counts a batch's entries.
func (rs *restorer) flush(b *batch) error {
	for _, r := range b.records {
		rs.z.shardOf(r.hash).prefetchForStore(r.hash)
	}
	for _, r := range b.records {
		rs.z.shardOf(r.hash).prefetchFirstEntry(r.hash)
	}
	rest := b.records
	b.records, b.data = b.records[:0], b.data[:0]
	for len(rest) > 0 {
		s, room := rs.z.shardOf(rest[0].hash), rs.room(rest[0].hash)
		err := s.write(&room, func() error {
			for len(rest) > 0 && rs.z.shardOf(rest[0].hash) == s {
				if err := rs.storeIn(s, &rest[0], &room); err != nil {
					return err
				}
				rs.countStored()
				rest = rest[1:]
			}
			return nil
		})
		if errors.Is(err, ErrNoMemory) {
			err, rest = rs.countOutcome(&rest[0], err), rest[1:]
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// prefetchForStore starts to fetch what storing a key will touch. It does not need the mutex.
func (s *shard) prefetchForStore(hash uint64) {
	bucket := s.bucketOf(hash)
	sys.Prefetch(s.mem[s.z.geo.bucketsAt+4*bucket:][:4])
	sys.Prefetch(s.mem[shardHeaderSize+8*(bucket/bucketsPerGroup):][:8])
}

// prefetchFirstEntry is the same for the first entry that the key will be compared with.
func (s *shard) prefetchFirstEntry(hash uint64) {
	if off := s.buckets[s.bucketOf(hash)]; off != 0 && s.inHeap(off, entrySize) {
		sys.Prefetch(s.mem[off:][:entrySize])
	}
}
