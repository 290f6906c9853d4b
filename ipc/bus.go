package ipc

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"

	"github.com/prong/prong/internal/eventlog"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/shm"
)

// MaxPayload is the length of the longest payload. An event must also fit in a quarter of the zone.
const MaxPayload = eventlog.MaxPayload

// ErrClosed means that the bus has been closed.
var ErrClosed = errors.New("bus closed")

// Event is what a subscriber is given.
type Event struct {
	Channel string
	// Payload is the subscriber's to keep.
	Payload []byte
	// Gap says that events may have been missed, and then there is no payload. Whatever is
	// published after the handler is called will be delivered, so it can read its state anew.
	Gap bool
}

// Bus is one process's end of the bus in a zone. It is safe for concurrent use.
type Bus struct {
	log     *eventlog.Log
	backlog uint64 // how many bytes of its channel's events a subscription may fall behind
	closed  atomic.Bool

	mu       sync.Mutex // guards the rest, and every channel and subscription
	channels map[string]*channel
	stop     context.CancelFunc // ends the reader, which runs while there are channels
}

// New returns the bus in z.
func New(z *shm.Zone) *Bus {
	return &Bus{log: eventlog.Open((*zone.Zone)(z)), backlog: uint64(z.Size())}
}

// Publish sends a copy of payload to the channel's subscribers in every process, this one too. A
// channel's name has 1 to 512 bytes. A payload over the limit gives [shm.ErrTooLarge].
func (b *Bus) Publish(channel string, payload []byte) error {
	if b.closed.Load() {
		return failed(channel, ErrClosed)
	}
	return failed(channel, b.log.Publish(channel, payload))
}

// Subscribe calls handle with each event that is published on the channel from now on, one at a
// time, on a goroutine that no other subscription shares.
// A panic in handle is logged, and the next event follows.
//
// cancel ends the subscription. It does not wait for a call that has begun, so handle may call it.
func (b *Bus) Subscribe(channel string, handle func(Event)) (cancel func(), err error) {
	if handle == nil {
		return nil, failed(channel, fmt.Errorf("%w: the handler is nil", shm.ErrInvalid))
	}
	if err := eventlog.CheckChannel(channel); err != nil {
		return nil, failed(channel, err)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed.Load() {
		return nil, failed(channel, ErrClosed)
	}
	return b.subscribe(channel, handle).cancel, nil
}

// Close cancels every subscription. The zone stays open.
func (b *Bus) Close() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.closed.Store(true)
	for _, c := range b.channels {
		for s := range c.subscriptions {
			b.unsubscribe(s)
		}
	}
	return nil
}

func failed(channel string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("channel %s: %w", strconv.Quote(channel[:min(len(channel), 100)]), err)
}
