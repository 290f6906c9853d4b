package zone

import (
	"cmp"
	"errors"
	"sync"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/zone/statefile"
)

// restorer is one goroutine's part in a Restore.
type restorer struct {
	z             *Zone
	targets       []target
	now, downtime int64
	inOldPlaces   bool // the zone has the file's seed
	// A streamed chain keeps its lane while it reads the disk, which may take longer than anybody
	// waits for a lane. So it holds this alone, and the other writers of chains share it.
	lanes *sync.RWMutex

	pass    pass
	count   Restored
	refused int // items in a row that found no room

	in      statefile.Reader // of the section being loaded
	rank    statefile.Rank   // of that section
	batches [maxBatches]batch
	counter [16]byte // the value of a counter, with its padding
}

// loadItem stores the item that has just been read, or counts why not.
func (rs *restorer) loadItem() error {
	it := &rs.in.Item
	switch isKey := it.Space == statefile.Dict; {
	case isKey && !rs.pass.dictionary, !isKey && !rs.pass.caches:
	case it.Left != 0 && it.Left <= rs.downtimeOf(it) && !rs.takesExpired(it):
		rs.count.Expired++
	case rs.refused >= fullAfter || !rs.takes(it):
		return rs.leaveOut(isKey)
	default:
		return rs.store(it)
	}
	return nil
}

// takes reports whether the filter and the zone's limits let an item in.
func (rs *restorer) takes(it *statefile.Item) bool {
	return int(it.Space) < len(rs.targets) && rs.targets[it.Space].edit != nil &&
		len(rs.in.Key) <= rs.z.maxKey && (it.Kind != statefile.Value || it.Length <= uint64(rs.z.maxValue()))
}

// takesExpired reports whether an item that has expired may yet be served as a stale value.
func (rs *restorer) takesExpired(it *statefile.Item) bool {
	return it.Space != statefile.Dict && (it.Keep || int(it.Space) < len(rs.targets) && rs.targets[it.Space].wantsExpired)
}

// downtimeOf returns the time to count against an item's TTL. If that is unknown, a key that is kept
// loses none, since it cannot be made again. All else counts as expired.
func (rs *restorer) downtimeOf(it *statefile.Item) int64 {
	if rs.downtime == int64(statefile.UnknownTime) && it.Space == statefile.Dict && !rs.z.Evicts() {
		return 0
	}
	return rs.downtime
}

// deadline keeps an item's age: one that has expired did so as long ago as if the zone had never stopped.
func (rs *restorer) deadline(it *statefile.Item) int64 {
	downtime := rs.downtimeOf(it)
	switch {
	case it.Left == 0:
		return 0
	case it.Left > downtime:
		return rs.now + min(it.Left-downtime, never-1-rs.now)
	case downtime-statefile.Oldest > it.Left:
		return rs.now - statefile.Oldest
	}
	return cmp.Or(rs.now+(it.Left-downtime), -1) // soon after a reboot it is negative
}

// store stores the item whose key has just been read, and counts what became of it.
func (rs *restorer) store(it *statefile.Item) error {
	to := rs.targets[it.Space]
	r := record{Key: rs.z.Key(to.space, sys.String(rs.in.Key)), epoch: rs.z.Epoch(to.space), flags: it.Flags, deadline: rs.deadline(it)}
	if it.Keep {
		r.traits = metaKeep
	}
	if it.Kind == statefile.List {
		return rs.countOutcome(&r, rs.storeStreamed(r, kindList))
	}
	if it.Placed {
		return rs.countOutcome(&r, rs.storeStreamed(r, kindLarge))
	}
	value, err := rs.in.Peek()
	if err != nil {
		return err
	}
	r.value = value
	switch {
	case it.Kind == statefile.Counter:
		r.setCounter(&rs.counter, int64(wordAt(value, 0)))
		return rs.enqueue(&r)
	case !to.edit(value):
		rs.count.LeftOut++
		return nil
	case it.Length <= maxRewrite:
		return rs.enqueue(&r)
	case it.Length <= statefile.MaxWhole:
		return rs.countOutcome(&r, rs.storeLevel(&r))
	}
	return rs.countOutcome(&r, rs.storeStreamed(r, kindLarge))
}

// countOutcome counts what became of r, and returns any error but a lack of room.
func (rs *restorer) countOutcome(r *record, err error) error {
	if errors.Is(err, ErrNoMemory) {
		rs.refused++
		return rs.leaveOut(r.Space == Dict)
	}
	if err == nil {
		rs.countStored()
	}
	return err
}

func (rs *restorer) countStored() { rs.count.Entries, rs.refused = rs.count.Entries+1, 0 }

// leaveOut counts an item that does not fit, unless it is one that must.
func (rs *restorer) leaveOut(isKey bool) error {
	if rs.rank >= statefile.RankKept && !rs.z.Evicts() {
		return ErrDictionaryTooLarge
	}
	if isKey {
		rs.count.KeysLeftOut++
	}
	rs.count.LeftOut++
	return nil
}

// room is for a write that evicts nothing, in a zone where no process has died.
func (rs *restorer) room(hash uint64) room {
	return room{hash: hash, noEvict: true, level: len(rs.z.shards) > 1 && !rs.isInPlace(), restoring: true, hot: rs.rank&statefile.RankMain != 0, collected: true}
}

// isInPlace reports whether the section's items go where they were, and so are sure to fit.
func (rs *restorer) isInPlace() bool {
	return rs.rank >= statefile.RankKept && rs.inOldPlaces
}

// storeIn stores one entry, with the standing against eviction that it had. It needs the shard's mutex.
func (rs *restorer) storeIn(s *shard, r *record, room *room) error {
	err := s.store(s.find(&r.Key), r, room)
	if uses := min(rs.rank.Uses(), maxUses); err == nil && uses > 0 {
		s.setUses(s.find(&r.Key), uses)
	}
	return err
}

// storeLevel stores a longer value as a write with NoEvict does. That keeps the shards level, without
// which one would be full long before the zone.
func (rs *restorer) storeLevel(r *record) error {
	rs.lanes.RLock()
	defer rs.lanes.RUnlock()
	room := rs.room(r.hash)
	err := rs.z.put(r, &Put{Value: r.value}, &room)
	if err == nil {
		err = rs.markUsed(r.Key)
	}
	return err
}

// markUsed gives a long value, and its pieces if it has any, about the standing that it had. One
// use is what earns the main queue. Touch would not do: it loses counts while another restorer writes.
func (rs *restorer) markUsed(k Key) error {
	uses := min(rs.rank.Uses(), maxUses)
	if rs.rank&statefile.RankMain != 0 {
		uses = max(uses, 1)
	}
	if uses == 0 {
		return nil
	}
	var c chain
	s := rs.z.shardOf(k.hash)
	err := s.update(func() error {
		if off := s.find(&k); off != 0 {
			s.setUses(off, uses)
			if s.entry(off).meta.isChain() {
				c = s.chainAt(off)
			}
		}
		return nil
	})
	for seq := c.from; err == nil && seq < c.to; seq++ {
		err = rs.z.updatePiece(piece{k.hash, c.id, seq, k.Space}, func(s *shard, off uint32, _ uint64) { s.setUses(off, uses) })
	}
	return err
}

// storeStreamed stores a list or a very long value as a chain, a piece at a time.
func (rs *restorer) storeStreamed(head record, kind meta) error {
	rs.lanes.Lock()
	defer rs.lanes.Unlock()
	err := rs.z.inLane(head.hash, 0, func(lane *lane) error {
		c, err := rs.streamPieces(lane, head, kind)
		if err != nil {
			return err
		}
		var buf [chainSize]byte
		head.value, head.traits = c.encode(&buf), head.traits|kind
		s, room := rs.z.shardOf(head.hash), rs.room(head.hash)
		return s.write(&room, func() error { return rs.storeIn(s, &head, &room) })
	})
	if err == nil && kind == kindLarge {
		err = rs.markUsed(head.Key)
	}
	return err
}

// streamPieces is addPieces for what the file holds: each piece goes where it was, or else takes what its
// shard can spare.
func (rs *restorer) streamPieces(lane *lane, head record, kind meta) (chain, error) {
	z, shards := rs.z, uint64(rs.z.geo.shards)
	c := chain{id: z.hdr.chains.Add(1), length: rs.in.Item.Length}
	if kind == kindList {
		c.from, head.traits = listStart, head.traits|metaElement
	}
	room, inPlace, start := rs.room(head.hash), rs.in.Item.Placed && rs.isInPlace(), rs.in.Item.FirstShard
	if !inPlace {
		start, _ = z.survey(z.shardIndex(head.hash), &room)
	}
	c.from += (uint64(start) + shards - (c.id+c.from)%shards) % shards // so that it starts there

	first, emptyInARow := true, uint64(0)
	for c.to = c.from; rs.in.HasMore(); c.to++ {
		limit := z.geo.pieceSize()
		if !inPlace {
			spare, err := z.spare(z.shardOfPiece(c.id, c.to), 0, &room)
			if err != nil {
				return c, err
			}
			limit = max(min(limit, spare-pieceOverhead), 0)
		}
		part, last, err := rs.in.NextPart(limit, inPlace)
		if err != nil {
			return c, err
		}
		emptyInARow++
		if len(part) > 0 || last || inPlace {
			emptyInARow = 0
		}
		if emptyInARow == shards {
			return c, ErrNoMemory
		}
		lane.declare(head.Key, c.id, c.from, c.to+1)
		if err := z.writePiece(&head, c.id, c.to, part, pieceEnds(first, last), &room); err != nil {
			return c, err
		}
		first = last
	}
	return c, nil
}
