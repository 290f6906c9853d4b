package zone

import (
	"encoding/binary"
	"math"

	"github.com/zeebo/xxh3"
)

// A reader that falls behind finds events evicted, and cannot see whose they were. So that a burst on
// one channel does not look like a loss on all the others, Publish keeps a trail for each channel:
//
//   - An event's flags say how far back the previous event of its channel lies, at the least.
//
//   - A small table has the newest event of each channel that was used lately. Each row is an entry:
//
//     | floor: 8 | rowChannels × (hash of the channel: 8 | its newest event: 8) |
//
//     A channel that is not in its row has had no event after the floor.
//
// Every doubt is resolved towards a later event than the true one, so a trail can make a reader
// suspect a loss that did not happen, but cannot hide one. Append leaves no trail, and a publisher
// may die half-way, so the header says for which events the trails are complete.
//
// An entry for each channel would be exact, but nobody would know when to remove it.
const (
	rowChannels = 15
	rowSize     = 8 + 16*rowChannels
	bytesPerRow = 32 << 10 // of the zone
	maxRows     = 256

	// restoreEvery is how many events pass between looks for rows that are missing.
	restoreEvery = 1024
)

type row [rowSize]byte

func (z *Zone) rows() uint32 { return uint32(min(max(z.size/bytesPerRow, 1), maxRows)) }

func (z *Zone) channelHash(channel string) (hash uint64, row uint32) {
	hash = xxh3.HashStringSeed(channel, z.seed)
	return hash, scale(uint32(hash), z.rows())
}

// readRow fills r with row i, and reports whether that was there. One that was not knows of nothing
// up to the present head.
func (z *Zone) readRow(i uint32, r *row) bool {
	var name [8]byte
	stored, err := z.Get(r[:0], new(z.numberKey(spaceChannels, uint64(i), &name)), 0, new(Info))
	if err == nil && len(stored) == rowSize {
		return true
	}
	*r = row{}
	binary.LittleEndian.PutUint64(r[:], z.Head())
	return false
}

// writeRow puts the row in the main queue, where the events that pass through the small one leave it be.
func (z *Zone) writeRow(i uint32, r *row) error {
	var name [8]byte
	k := z.numberKey(spaceChannels, uint64(i), &name)
	return z.putEntry(&record{Key: k, value: r[:]}, &Put{}, &room{hash: k.hash, hot: true})
}

// find returns the place of a channel in the row, or else that of the one which has been quiet longest.
func (r *row) find(hash uint64) (at int, found bool) {
	at = 8
	for i := 8; i < rowSize; i += 16 {
		if wordAt(r[:], i) == hash {
			return i, true
		}
		if wordAt(r[:], i+8) < wordAt(r[:], at+8) {
			at = i
		}
	}
	return at, false
}

// newest returns a number that no event of the channel comes after.
func (r *row) newest(hash uint64) uint64 {
	if at, found := r.find(hash); found {
		return wordAt(r[:], at+8)
	}
	return wordAt(r[:], 0)
}

// record makes n the channel's newest event, and returns what newest gave until now.
func (r *row) record(hash, n uint64) (previous uint64) {
	at, found := r.find(hash)
	previous = wordAt(r[:], at+8)
	if !found {
		floor := wordAt(r[:], 0)
		binary.LittleEndian.PutUint64(r[:], max(floor, previous))
		previous = floor
	}
	binary.LittleEndian.PutUint64(r[at:], hash)
	binary.LittleEndian.PutUint64(r[at+8:], n)
	return previous
}

// Publish is Append that adds the event to the trail of a channel.
func (z *Zone) Publish(channel string, event []byte) error {
	hash, i := z.channelHash(channel)
	return z.withLog(func(n uint64) error {
		if z.hdr.trailsTo.Load() != n-1 {
			z.hdr.trailsFrom.Store(n - 1)
		}
		var r row
		// A missing row counts as having had an event just now, so its quiet channels would keep
		// seeing losses. Writing it back fixes its floor.
		if n%restoreEvery == 1 {
			for i := range z.rows() {
				if !z.readRow(i, &r) {
					_ = z.writeRow(i, &r) // a missing row only costs its channels a false alarm
				}
			}
		}
		z.readRow(i, &r)
		back := min(max(n-r.record(hash, n), 1), math.MaxUint32)
		if err := z.putEvent(n, event, uint32(back)); err != nil {
			return err
		}
		err := z.writeRow(i, &r)
		z.moveHead(n)
		if err == nil {
			z.hdr.trailsTo.Store(n)
		}
		return nil
	})
}

// Trails returns the events that every channel's trail accounts for: those after from, up to to.
func (z *Zone) Trails() (from, to uint64) {
	to = z.hdr.trailsTo.Load()
	return z.hdr.trailsFrom.Load(), to
}

// Trail calls visit with the events after `after` that may be the channel's, newest first, for as long
// as visit says that they are. It returns the number of the first that it could not follow, or 0.
// An event that it gives may be later than Head.
func (z *Zone) Trail(channel string, after uint64, visit func(n uint64, event []byte) bool) (lost uint64) {
	var r row
	hash, i := z.channelHash(channel)
	z.readRow(i, &r)
	for n := r.newest(hash); n > after; {
		var name [8]byte
		var info Info
		event, err := z.Get(nil, new(z.numberKey(spaceEvents, n, &name)), Quiet, &info)
		if err != nil || info.Flags == 0 || !visit(n, event) {
			return n
		}
		n -= min(uint64(info.Flags), n)
	}
	return 0
}
