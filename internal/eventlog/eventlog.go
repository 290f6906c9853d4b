// Package eventlog is a numbered sequence of events in a zone, which keeps the newest that fit.
// Each reader has a cursor of its own, and no writer knows of it. A reader that has fallen behind
// gets ErrGone, and can then ask Recover what each channel has lost.
//
// An event is stored as
//
//	| format: 1 | length of the channel: 2 | channel | payload |
package eventlog

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/prong/prong/internal/zone"
)

// Limits, in bytes. An event is also no longer than a quarter of its zone.
const (
	MaxChannel = 512
	MaxPayload = 128 << 10
)

const (
	format     = 1
	headerSize = 3
)

// ErrGone means that an event has been evicted, or cannot be read.
var ErrGone = errors.New("event gone")

// Log is the log of one zone.
type Log struct{ z *zone.Zone }

// Open returns the log of z.
func Open(z *zone.Zone) *Log { return &Log{z} }

// CheckChannel says whether a channel may have that name.
func CheckChannel(channel string) error {
	if channel == "" || len(channel) > MaxChannel {
		return fmt.Errorf("%w: a channel's name has 1 to %d bytes", zone.ErrInvalid, MaxChannel)
	}
	return nil
}

// Append adds an event for readers that want every channel's.
func (l *Log) Append(channel string, payload []byte) error {
	event, err := encode(channel, payload)
	if err != nil {
		return err
	}
	return l.z.Append(event)
}

// Publish is Append that also lets Recover tell which channels an evicted event did not belong to.
func (l *Log) Publish(channel string, payload []byte) error {
	event, err := encode(channel, payload)
	if err != nil {
		return err
	}
	if strings.HasPrefix(channel, CachePrefix) && !l.z.WasEverAwaited() {
		return nil
	}
	return l.z.Publish(channel, event)
}

// CachePrefix begins the channels on which caches announce their writes. Hardly any app listens to
// those, and the log's one mutex would make all writers take turns. So until a zone has had its first
// reader, Publish leaves them out. Nobody can tell, since a reader starts at the head.
const CachePrefix = "mlcache:"

// StartReading returns the cursor for a new reader: every event that is published from now on comes after it.
func (l *Log) StartReading() uint64 {
	l.z.ExpectWaiter()
	return l.Head()
}

func encode(channel string, payload []byte) ([]byte, error) {
	if err := CheckChannel(channel); err != nil {
		return nil, err
	}
	if len(payload) > MaxPayload {
		return nil, fmt.Errorf("%w: the payload has %d bytes and the limit is %d", zone.ErrTooLarge, len(payload), MaxPayload)
	}
	event := append(make([]byte, 0, headerSize+len(channel)+len(payload)), format)
	event = binary.LittleEndian.AppendUint16(event, uint16(len(channel)))
	return append(append(event, channel...), payload...), nil
}

func decode(event []byte) (channel, payload []byte, ok bool) {
	if len(event) < headerSize || event[0] != format {
		return nil, nil, false
	}
	end := headerSize + int(binary.LittleEndian.Uint16(event[1:]))
	if end > len(event) {
		return nil, nil, false
	}
	return event[headerSize:end], event[end:], true
}

// Head is the number of the newest event. The first is 1. It costs one atomic load.
func (l *Log) Head() uint64 { return l.z.Head() }

// Read returns event n. Events go roughly in order, so one may be gone while an older one is not.
func (l *Log) Read(n uint64) (channel string, payload []byte, err error) {
	name, payload, err := l.read(nil, n, 0)
	return string(name), payload, err
}

// Channel returns the channel of event n, in buf if that has room. It copies little else of the event,
// unless the channel's name is long.
func (l *Log) Channel(buf []byte, n uint64) ([]byte, error) {
	name, _, err := l.read(buf[:0], n, zone.Prefix)
	if errors.Is(err, ErrGone) {
		name, _, err = l.read(buf[:0], n, 0)
	}
	return name, err
}

func (l *Log) read(buf []byte, n uint64, mode zone.Mode) (channel, payload []byte, err error) {
	event, err := l.z.Event(buf, n, mode)
	if errors.Is(err, zone.ErrNotFound) || errors.Is(err, zone.ErrCorrupt) {
		return nil, nil, ErrGone
	}
	if err != nil {
		return nil, nil, err
	}
	channel, payload, ok := decode(event)
	if !ok {
		return nil, nil, ErrGone
	}
	return channel, payload, nil
}

// Event is an event of a known channel.
type Event struct {
	N       uint64
	Payload []byte
}

// Recovery helps a reader that has found an event gone to go on.
type Recovery struct {
	// To is the last event that the recovery accounts for. The reader goes on after it.
	To uint64

	log       *Log
	from      uint64
	hasTrails bool
}

// Recover begins the recovery of a reader that has dealt with the events up to cursor.
func (l *Log) Recover(cursor uint64) Recovery {
	if from, to := l.z.Trails(); from <= cursor && cursor < to {
		return Recovery{To: to, log: l, from: cursor, hasTrails: true}
	}
	return Recovery{To: l.Head()}
}

// Channel returns those of the channel's events that the reader has not had and that remain, oldest
// first. If earlier ones may have been evicted, lost is the number of the last of those, and else 0.
func (r Recovery) Channel(channel string) (events []Event, lost uint64) {
	if !r.hasTrails {
		return nil, r.To
	}
	lost = r.log.z.Trail(channel, r.from, func(n uint64, event []byte) bool {
		name, payload, ok := decode(event)
		ours := ok && string(name) == channel
		if ours && n <= r.To {
			events = append(events, Event{n, payload})
		}
		return ours
	})
	slices.Reverse(events)
	return events, lost
}

// Wait sleeps until Head is not head.
func (l *Log) Wait(ctx context.Context, head uint64) error { return l.z.AwaitEvent(ctx, head) }
