package zone

import (
	"encoding/binary"
	"errors"

	"github.com/zeebo/xxh3"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/sys/failpoint"
)

// chain is the value of a head: a large value or a list, whose bytes lie in pieces. A piece is an
// entry of its own and never changes. Consecutive pieces go to consecutive shards.
type chain struct {
	id       uint64 // never used again in this zone
	from, to uint64 // its pieces are numbered [from, to)
	length   uint64 // bytes of a value, elements of a list
}

const chainSize = 32

func (c chain) encode(buf *[chainSize]byte) []byte {
	for i, n := range [...]uint64{c.id, c.from, c.to, c.length} {
		binary.LittleEndian.PutUint64(buf[8*i:], n)
	}
	return buf[:]
}

func wordAt(b []byte, at int) uint64 { return binary.LittleEndian.Uint64(b[at:]) }

func (z *Zone) decodeChain(b []byte) (c chain, ok bool) {
	if len(b) != chainSize {
		return chain{}, false
	}
	c = chain{wordAt(b, 0), wordAt(b, 8), wordAt(b, 16), wordAt(b, 24)}
	return c, c.id != 0 && c.from < c.to && z.couldHold(c.to-c.from)
}

// couldHold reports whether the zone has room for that many pieces, as a bound on damaged input.
func (z *Zone) couldHold(pieces uint64) bool { return pieces <= uint64(z.size)/entrySize }

func (c chain) covers(seq uint64) bool { return c.from <= seq && seq < c.to }

func (s *shard) chainAt(off uint32) chain {
	c, ok := s.z.decodeChain(s.short(off))
	if !ok {
		panic(damage("the head of a chain makes no sense"))
	}
	return c
}

// piece names a piece. Encoded, it is the piece's key.
type piece struct {
	head    uint64 // the hash of the head's key
	id, seq uint64
	space   Space // the head's
}

const pieceNameSize = 26

func pieceOf(name string) piece {
	b := []byte(name[:pieceNameSize])
	return piece{wordAt(b, 0), wordAt(b, 8), wordAt(b, 16), Space(binary.LittleEndian.Uint16(b[24:]))}
}

func (z *Zone) keyOfPiece(p piece, buf *[pieceNameSize]byte) Key {
	binary.LittleEndian.PutUint64(buf[0:], p.head)
	binary.LittleEndian.PutUint64(buf[8:], p.id)
	binary.LittleEndian.PutUint64(buf[16:], p.seq)
	binary.LittleEndian.PutUint16(buf[24:], uint16(p.space))
	return z.pieceKey(sys.String(buf[:]))
}

func (z *Zone) shardOfPiece(id, seq uint64) uint32 { return uint32((id + seq) % uint64(z.geo.shards)) }

// pieceKey makes up the high half of the hash so that it picks the piece's turn among the shards.
func (z *Zone) pieceKey(name string) Key {
	p, shards := pieceOf(name), uint64(z.geo.shards)
	high := (uint64(z.shardOfPiece(p.id, p.seq))<<32 + shards - 1) / shards
	return Key{name, high<<32 | xxh3.HashStringSeed(name, z.seed)>>32, spacePieces}
}

// addPieces stores head.value in new pieces at one end of c, and extends c over them.
func (z *Zone) addPieces(l *lane, head *record, c *chain, end End, room *room) error {
	before, rest := *c, head.value
	for begun, emptyInARow := false, uint32(0); !begun || len(rest) > 0; begun = true {
		if emptyInARow == min(neighbours, z.geo.shards) {
			return ErrNoMemory
		}
		seq := c.to
		if end == Right {
			c.to++
			l.declare(head.Key, c.id, before.to, c.to)
		} else {
			c.from--
			seq = c.from
			l.declare(head.Key, c.id, c.from, before.from)
		}
		n, err := z.pieceLength(z.shardOfPiece(c.id, seq), len(rest), room)
		if err != nil {
			return err
		}
		write := func() error {
			if end == Right {
				return z.writePiece(head, c.id, seq, rest[:n], pieceEnds(!begun, n == len(rest)), room)
			}
			return z.writePiece(head, c.id, seq, rest[len(rest)-n:], pieceEnds(n == len(rest), !begun), room)
		}
		err = write()
		if errors.Is(err, ErrNoMemory) && room.level && n > 0 { // another writer took the room
			n = 0
			err = write()
		}
		if err != nil {
			return err
		}
		if end == Right {
			rest = rest[n:]
		} else {
			rest = rest[:len(rest)-n]
		}
		emptyInARow++
		if n > 0 {
			emptyInARow = 0
		}
	}
	return nil
}

// pieceEnds marks a piece as the first and as the last of its value.
func pieceEnds(first, last bool) (ends meta) {
	if first {
		ends |= metaFirst
	}
	if last {
		ends |= metaLast
	}
	return ends
}

func (z *Zone) writePiece(head *record, id, seq uint64, part []byte, ends meta, room *room) error {
	var name [pieceNameSize]byte
	r := record{
		Key:   z.keyOfPiece(piece{head.hash, id, seq, head.Space}, &name),
		value: part, deadline: head.deadline, epoch: head.epoch, traits: head.traits&(metaKeep|metaElement) | ends,
	}
	s := z.shardOf(r.hash)
	return s.write(room, func() error { return s.store(s.find(&r.Key), &r, room) })
}

func (z *Zone) readPiece(dst []byte, p piece, mode Mode) ([]byte, meta, error) {
	var name [pieceNameSize]byte
	var info Info
	k := z.keyOfPiece(p, &name)
	dst, err := z.shardOf(k.hash).read(dst, &k, mode|Stale|anyPurged, &info)
	return dst, info.meta, err
}

// updatePiece calls fn under the mutex of p's shard, if p is there.
func (z *Zone) updatePiece(p piece, fn func(s *shard, off uint32, hash uint64)) error {
	var name [pieceNameSize]byte
	k := z.keyOfPiece(p, &name)
	s := z.shardOf(k.hash)
	// Whatever is doomed in this shard can wait: reaping it here could recurse without end.
	_, err := s.locked(func() error {
		if off := s.find(&k); off != 0 {
			fn(s, off, k.hash)
		}
		return nil
	})
	return err
}

func (z *Zone) removePiece(p piece) error { return z.updatePiece(p, (*shard).remove) }

func (z *Zone) setPieceDeadline(p piece, deadline int64) error {
	return z.updatePiece(p, func(s *shard, off uint32, hash uint64) {
		e := s.entry(off)
		e.deadline, e.epoch = deadline, z.Epoch(p.space)
		s.markDue(hash, e)
	})
}

// findHead returns the indexed head of p's chain, or 0.
func (s *shard) findHead(p piece) uint32 {
	for off := range s.inBuckets(s.bucketOf(p.head), 1) {
		if s.entry(off).meta.isChain() && s.chainAt(off).id == p.id {
			return off
		}
	}
	return 0
}

// findDoomed returns the doomed head of the chain with that id, or 0.
func (s *shard) findDoomed(id uint64) uint32 {
	for off := range s.inQueue(queueDoomed) {
		if s.chainAt(off).id == id {
			return off
		}
	}
	return 0
}

// headOf returns the chain that p belongs to, if its head is indexed or, with orDoomed, doomed.
func (z *Zone) headOf(p piece, orDoomed bool) (c chain, kind meta, err error) {
	s := z.shardOf(p.head)
	_, err = s.locked(func() error {
		off := s.findHead(p)
		if off == 0 && orDoomed {
			off = s.findDoomed(p.id)
		}
		if off != 0 {
			c, kind = s.chainAt(off), s.entry(off).meta.kind()
		}
		return nil
	})
	return c, kind, err
}

// reap removes the pieces of the shard's doomed chains, and then their heads. It does not need the
// mutex. Any number of processes may reap one chain, so one that dies here leaves nothing behind for good.
func (s *shard) reap() error {
	var reaped uint64
	for range s.z.geo.maxItems() {
		var c chain
		var p piece
		_, err := s.locked(func() error {
			if off := s.findDoomed(reaped); off != 0 {
				s.dequeue(off)
				s.freeBlocks(off)
			}
			if off := s.hdr.queues[queueDoomed].oldest; off != 0 {
				c = s.chainAt(off)
				p = piece{head: s.keyAt(off).hash, id: c.id, space: s.entry(off).space}
			}
			return nil
		})
		for p.seq = c.from; err == nil && p.seq < c.to; p.seq++ {
			err = s.z.removePiece(p)
			failpoint.Hit("chain: piece reaped")
		}
		reaped = c.id
		if err != nil || reaped == 0 {
			return err
		}
	}
	return nil
}

// askHead decides whether a piece that is in the way of r may go. A chain goes whole or stays whole,
// and only its head knows whether it is still wanted.
func (z *Zone) askHead(p piece, r *room) error {
	s, l := z.shardOf(p.head), z.laneOf(p.head)
	if err := z.clearIfIdle(l); err != nil {
		return err
	}
	var gone bool
	var deadline int64
	_, err := s.locked(func() error {
		off := s.findHead(p)
		if off == 0 {
			// A writer declares its intent before the first piece and drops it after the head, which
			// needs this mutex. So with neither here, the chain is gone for good.
			gone = l.id.Load() != p.id || s.findDoomed(p.id) != 0
			return nil
		}
		e := s.entry(off)
		switch {
		case s.isPurged(off) || dueOf(e) <= z.Now():
			s.removeDead(off)
		case !r.evict:
			deadline = e.deadline
			return nil
		case e.meta.kind() == kindList && !r.evictLists:
			// Pushes and pops do not touch the pieces in between: a list goes when its head's turn comes.
			return nil
		default:
			s.rememberEviction(p.head)
			s.remove(off, p.head)
			s.hdr.evictions++
		}
		gone = true
		return nil
	})
	switch {
	case err != nil:
		return err
	case gone:
		if err := s.reap(); err != nil {
			return err
		}
		return z.removePiece(p)
	case r.evict:
		r.spared++
		return nil
	}
	return z.setPieceDeadline(p, deadline)
}
