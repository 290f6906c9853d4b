package zone

import (
	"errors"
	"fmt"
)

// Check verifies every invariant of the layout, one shard at a time, on a zone that may be in use.
// It first finishes what dead processes left undone, as any writer would.
func (z *Zone) Check() error {
	if err := z.collectLeftovers(); err != nil {
		return err
	}
	if err := verify(z.mem, z.size); err != nil {
		return z.result(err)
	}
	for i := range z.shards {
		c := checker{shard: &z.shards[i]}
		err := c.update(c.check)
		for _, p := range c.heads {
			if err == nil {
				err = z.checkChain(p)
			}
		}
		for _, p := range c.pieces {
			if err == nil {
				err = z.checkPiece(p)
			}
		}
		if err != nil {
			return fmt.Errorf("shard %d: %w", i, err)
		}
	}
	return nil
}

// checker compares what is derived in one shard with its heap.
type checker struct {
	*shard
	free, raw, finished blockSet
	want                shardHeader // the counts, as the heap has them
	raws, doomed, aside int
	heads, pieces       []piece
}

func expect(holds bool, otherwise string) {
	if !holds {
		panic(damage(otherwise))
	}
}

func (c *checker) check() (err error) {
	defer catchDamage(&err)
	expect(c.hdr.rewriting == 0, "a rewrite is unfinished")
	expect(int(c.hdr.sweepFrom) < len(c.due), "the sweep is outside the due table")
	c.checkHeap()
	c.checkBins()
	c.checkQueues()
	c.checkIndex()
	return nil
}

func (c *checker) checkHeap() {
	c.free, c.raw, c.finished = newBlockSet(c.shard), newBlockSet(c.shard), newBlockSet(c.shard)
	afterFree := false
	for off := range c.blocks {
		bh := *c.block(off)
		expect(bh&blockAfterFree != 0 == afterFree, "a block is wrong about its neighbour")
		switch bh.role() {
		case roleFree:
			expect(!afterFree, "two free blocks are not merged")
			expect(*c.lastWord(off, bh.size()) == bh.size(), "a free block ends with the wrong size")
			c.free.add(off)
			c.want.free += bh.size()
			c.want.freeBlocks++
		case roleRaw:
			c.raw.add(off)
			c.raws++
		case roleDoomed:
			c.finished.add(off)
			c.doomed++
		default:
			c.finished.add(off)
			c.want.items++
			if c.isAside(off) {
				e := c.entry(off)
				expect(e.newer == off && c.queueOf(e) == &c.hdr.queues[queueMain], "an entry is half set aside")
				c.want.aside += bh.size()
				c.aside++
			}
		}
		afterFree = bh.role() == roleFree
	}
	end := *c.block(c.z.geo.heapEnd)
	expect(end.role() == roleRaw && end&blockAfterFree != 0 == afterFree, "the heap's end is wrong")

	owned := newBlockSet(c.shard)
	for off := range c.blocks {
		if c.finished.has(off) {
			c.checkEntry(off, owned)
		}
	}
	expect(c.raws == 0, "a block belongs to no entry")
}

func (c *checker) checkEntry(off uint32, owned blockSet) {
	e := c.entry(off)
	at, n := e.meta.valueAt(uint32(e.keyLen)), e.meta.valueLen()
	var room uint32
	for block := range c.blocksOf(off) {
		bh := *c.block(block)
		room += bh.size()
		if bh.continued() {
			room -= linkSize
		}
		if block == off {
			expect(room >= at+min(n, togetherValue), "an entry's start does not fit its first block")
			continue
		}
		expect(c.raw.has(block) && !owned.has(block), "two entries share a block")
		owned.add(block)
		c.raws--
		room -= blockHeaderSize
	}
	expect(room >= at+n, "a value does not fit its blocks")
	expect(room < at+n+2*minBlock, "an entry holds memory that it does not need")
	expect(e.keyLen > 0 && int(e.space) < len(c.z.epochs), "an entry's key makes no sense")
	expect(e.meta.kind() != kindCounter || n >= 8 && n < 16 && (at+n)%8 == 0, "a counter is not aligned")
	expect(!e.space.isLock() || n == lockSize, "a lock has the wrong size")
	expect(e.meta.isChain() || e.block.role() == roleEntry, "a doomed entry is no chain")
	if e.meta.isChain() {
		c.chainAt(off)
	}
}

func (c *checker) checkBins() {
	blocks := uint32(0)
	for bin, off := range c.hdr.bins {
		expect(c.hdr.binMap[bin/64]>>(bin%64)&1 != 0 == (off != 0), "the map of bins is wrong")
		for prev := uint32(0); off != 0; prev, off = off, c.freeBlock(off).next {
			blocks++
			expect(c.free.has(off) && c.freeBlock(off).prev == prev, "a bin's links are broken")
			expect(binOf(c.block(off).size()) == bin, "a free block is in the wrong bin")
		}
	}
	expect(c.hdr.binMap[binCount/64]>>(binCount%64) == 0, "the map of bins is wrong")
	expect(blocks == c.want.freeBlocks, "a free block is in no bin")
	expect(c.hdr.free == c.want.free && c.hdr.freeBlocks == blocks, "the count of free memory is wrong")
}

func (c *checker) checkQueues() {
	queued := c.aside
	for which := range c.hdr.queues {
		q := &c.hdr.queues[which]
		var older, bytes uint32
		for off := range c.inQueue(which) {
			expect(c.finished.has(off) && c.entry(off).older == older, "a queue's links are broken")
			expect(c.queueOf(c.entry(off)) == q, "an entry is in the wrong queue")
			older, bytes = off, bytes+c.block(off).size()
			queued++
		}
		if which == queueMain {
			bytes += c.want.aside
		}
		expect(q.newest == older && q.bytes == bytes, "a queue's end or size is wrong")
	}
	expect(queued == int(c.want.items)+c.doomed, "an entry is in no queue")
	expect(c.hdr.aside >= c.want.aside, "more is set aside than is counted")
}

func (c *checker) checkIndex() {
	indexed := uint32(0)
	for bucket := range c.z.geo.buckets {
		for off := range c.inBuckets(bucket, 1) {
			expect(c.finished.has(off) && c.block(off).role() == roleEntry, "a bucket leads to no entry")
			e, k := c.entry(off), c.keyAt(off)
			expect(c.z.shardOf(k.hash) == c.shard && c.bucketOf(k.hash) == bucket, "an entry is in the wrong bucket")
			expect(c.find(&k) == off, "a key has two entries")
			expect(max(c.hdr.due, c.due[bucket/bucketsPerGroup]) <= dueOf(e), "an entry expires before it is due")
			indexed++
			if e.space.isUsers() {
				c.want.entries++
			}
			if e.space == spacePieces {
				c.pieces = append(c.pieces, pieceOf(k.Name))
			} else if e.meta.isChain() {
				c.heads = append(c.heads, piece{head: k.hash, id: c.chainAt(off).id, space: e.space})
			}
		}
	}
	expect(indexed == c.want.items, "an entry is in no bucket")
	expect(c.hdr.items == indexed && c.hdr.entries == c.want.entries && int(c.hdr.pieces) == len(c.pieces),
		"the count of entries is wrong")
}

// piecesPerTurn bounds a check's hold of a lane, since a list can be as large as the zone.
const piecesPerTurn = 1024

// checkChain verifies that a head has all of its pieces.
func (z *Zone) checkChain(p piece) error { return (&chainWalk{z: z, next: p}).finish() }

// chainWalk is the check of one chain, over as many turns in its lane as that takes.
type chainWalk struct {
	z    *Zone
	next piece
	was  chain // at the first turn
	done bool

	// Once somebody else has had the lane, a list may have changed, and its pieces need only be there.
	nextTurn  uint32
	disturbed bool
	length    uint64
	inElement bool
}

func (w *chainWalk) finish() (err error) {
	for err == nil && !w.done {
		err = w.z.inLane(w.next.head, 0, w.turn)
	}
	return err
}

func (w *chainWalk) turn(l *lane) error {
	c, kind, err := w.z.headOf(w.next, false)
	if c.id == 0 {
		w.done = true
		return err
	}
	turn := uint32(l.mu.word.Load()) &^ sleeperBit
	if w.was.id == 0 {
		w.was, w.nextTurn = c, turn
	}
	// A holder that died has not advanced the turn.
	w.disturbed, w.nextTurn = w.disturbed || turn != w.nextTurn || c != w.was, turn+oneTurn
	w.next.seq = max(w.next.seq, c.from)
	end := min(w.was.to, c.to)
	for pause := min(end, w.next.seq+piecesPerTurn); w.next.seq < pause; w.next.seq++ {
		_, m, err := w.z.readPiece(nil, w.next, Quiet|Prefix)
		if errors.Is(err, ErrNotFound) {
			c, _, err = w.z.headOf(w.next, false)
			if c.id == 0 {
				w.done = true
				return err // the chain was removed meanwhile
			}
			return errBadChain
		}
		if err != nil {
			return err
		}
		if !w.disturbed && m&metaFirst != 0 == w.inElement {
			return errBadChain
		}
		w.inElement = m&metaLast == 0
		if kind == kindLarge {
			w.length += uint64(m.valueLen())
		} else if !w.inElement {
			w.length++
		}
	}
	w.done = w.next.seq >= end
	if w.done && !w.disturbed && (w.length != c.length || w.inElement) {
		return errBadChain
	}
	return nil
}

// checkPiece verifies that a piece has a head.
func (z *Zone) checkPiece(p piece) error {
	return z.inLane(p.head, 0, func(*lane) error {
		c, _, err := z.headOf(p, true)
		if err != nil || c.covers(p.seq) {
			return err
		}
		if _, _, err = z.readPiece(nil, p, Quiet|Prefix); errors.Is(err, ErrNotFound) {
			return nil // it was removed meanwhile
		} else if err != nil {
			return err
		}
		return fmt.Errorf("%w: a piece belongs to no chain", ErrCorrupt)
	})
}
