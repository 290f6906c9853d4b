package httpserver

import (
	"fmt"
	"os"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/edsrzf/mmap-go"
)

// Balance spreads the connections of a shared socket over the workers. Left
// alone, the first to wake takes a whole burst, and keep-alive makes that last.
//
// The workers of a generation share one word each:
//
//	bits 63..32  a count of changes, which shows that the worker is alive
//	bits 31..0   its connections plus one; zero once it has stopped accepting
//
// A word that is all zero is of a worker that has yet to begin. The master tells a generation's workers
// to accept one after another, and a client's whole pool can reconnect in between. So such a worker
// counts as one without connections.
//
// A nil *Balance does nothing.
type Balance struct {
	words []atomic.Uint64
	slot  int
	last  uint64 // what this worker last wrote
}

// AttachBalance maps the generation's file, for good. The caller may close f.
func AttachBalance(f *os.File, slot, count int) (*Balance, error) {
	mem, err := mmap.Map(f, mmap.RDWR, 0)
	if err != nil {
		return nil, fmt.Errorf("mapping the workers' loads: %w", err)
	}
	if slot < 0 || slot >= count || len(mem) < 8*count {
		_ = mem.Unmap() // the size is the error to report
		return nil, fmt.Errorf("the workers' loads: %d bytes have no slot %d of %d", len(mem), slot, count)
	}
	return &Balance{words: unsafe.Slice((*atomic.Uint64)(unsafe.Pointer(&mem[0])), count), slot: slot}, nil
}

// publish and withdraw need the pool's mutex.
func (b *Balance) publish(connections int) {
	if b != nil {
		word := &b.words[b.slot]
		b.last = nextWord(word.Load(), connections+1)
		word.Store(b.last)
	}
}

// withdraw leaves the word alone if a replacement has already taken the slot.
func (b *Balance) withdraw() {
	if b != nil {
		b.words[b.slot].CompareAndSwap(b.last, nextWord(b.last, 0))
	}
}

func nextWord(old uint64, load int) uint64 { return max((old>>32+1)<<32, 1<<32) | uint64(load) }

const (
	yieldFor = time.Millisecond
	// maxYields is how many yields a peer gets to change its word. One that is dead, paused
	// or busy delays clients by no more than that, once.
	maxYields = 25
	// maxYieldsAtStart is the same for a peer that has yet to begin. It is about to, but competes
	// for a processor with two generations of workers.
	maxYieldsAtStart = 200
)

// A turn is one accept loop's memory of its peers.
type turn struct {
	*Balance
	seen   []uint64
	yields []int // to each peer since its word last changed
}

// newTurn returns nil where there is nobody to yield to.
func (b *Balance) newTurn(l *Listener) *turn {
	if b == nil || len(b.words) == 1 || !l.Shared() {
		return nil
	}
	return &turn{Balance: b, seen: make([]uint64, len(b.words)), yields: make([]int, len(b.words))}
}

// yield leaves a queued connection, for a moment, to a peer that has clearly
// fewer, and reports whether it did. The peer with the fewest never yields.
func (t *turn) yield() bool {
	if t == nil {
		return false
	}
	mine, yielding := uint32(t.words[t.slot].Load()), false
	for i := range t.words {
		word := t.words[i].Load()
		if word != t.seen[i] {
			t.seen[i], t.yields[i] = word, 0
		}
		theirs, most := uint32(word), maxYields
		if word == 0 {
			theirs, most = 1, maxYieldsAtStart
		}
		if theirs > 0 && mine > theirs+theirs/8+1 && t.yields[i] < most {
			t.yields[i]++
			yielding = true
		}
	}
	if yielding {
		time.Sleep(yieldFor)
	}
	return yielding
}
