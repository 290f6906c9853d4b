// Package eventlog is a numbered sequence of events in a zone, which keeps the newest that fit.
// Each reader has a cursor of its own, and no writer knows of it.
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

	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/shm"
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
func Open(z *shm.Zone) *Log { return &Log{(*zone.Zone)(z)} }

// CheckChannel says whether a channel may have that name.
func CheckChannel(channel string) error {
	if channel == "" || len(channel) > MaxChannel {
		return fmt.Errorf("%w: a channel's name has 1 to %d bytes", shm.ErrInvalid, MaxChannel)
	}
	return nil
}

// Append adds an event.
func (l *Log) Append(channel string, payload []byte) error {
	if err := CheckChannel(channel); err != nil {
		return err
	}
	if len(payload) > MaxPayload {
		return fmt.Errorf("%w: the payload has %d bytes and the limit is %d", shm.ErrTooLarge, len(payload), MaxPayload)
	}
	event := append(make([]byte, 0, headerSize+len(channel)+len(payload)), format)
	event = binary.LittleEndian.AppendUint16(event, uint16(len(channel)))
	return l.z.Append(append(append(event, channel...), payload...))
}

// Head is the number of the newest event. The first is 1. It costs one atomic load.
func (l *Log) Head() uint64 { return l.z.Head() }

// Read returns event n. Events go roughly in order, so one may be gone while an older one is not.
func (l *Log) Read(n uint64) (channel string, payload []byte, err error) {
	event, err := l.z.Event(n)
	if errors.Is(err, zone.ErrNotFound) || errors.Is(err, zone.ErrCorrupt) {
		return "", nil, ErrGone
	}
	if err != nil {
		return "", nil, err
	}
	if len(event) < headerSize || event[0] != format {
		return "", nil, ErrGone
	}
	end := headerSize + int(binary.LittleEndian.Uint16(event[1:]))
	if end > len(event) {
		return "", nil, ErrGone
	}
	return string(event[headerSize:end]), event[end:], nil
}

// Wait sleeps until Head is not head.
func (l *Log) Wait(ctx context.Context, head uint64) error { return l.z.AwaitEvent(ctx, head) }
