package zone

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/prong/prong/internal/sys"
)

// A goroutine that sleeps in a futex takes a thread with it. So any number of goroutines park on
// channels, and one watcher in each process sleeps on the zone's bell for them all.

const (
	// armedBit is set in the bell while some watcher wants to be woken.
	armedBit = 1
	// watchEvery bounds the delay when a process dies between a change and its ring.
	watchEvery = time.Second
)

type parking struct {
	mu       sync.Mutex // guards the rest
	parked   map[*parked]struct{}
	watching bool
}

type parked struct {
	word  *atomic.Uint64
	old   uint64
	woken chan struct{}
}

// ring tells every process to look at the words that its goroutines are parked on.
func (z *Zone) ring() {
	bell := &z.hdr.bell
	// If the swap fails, somebody else has rung since our change.
	if b := bell.Load(); b&armedBit != 0 && bell.CompareAndSwap(b, b+1) {
		sys.Wake(bell)
	}
}

// park waits until word is not old, done is closed, the zone is closed, or timeout, unless 0, has passed.
func (z *Zone) park(done <-chan struct{}, word *atomic.Uint64, old uint64, timeout time.Duration) {
	p, me := &z.parking, &parked{word, old, make(chan struct{})}
	p.mu.Lock()
	if p.parked == nil {
		p.parked = map[*parked]struct{}{}
	}
	p.parked[me] = struct{}{}
	if !p.watching {
		p.watching = true
		go z.watch()
	}
	p.mu.Unlock()
	defer func() {
		p.mu.Lock()
		delete(p.parked, me)
		p.mu.Unlock()
	}()

	if word.Load() != old {
		return // it changed before the watcher knew of us
	}
	var late <-chan time.Time
	if timeout > 0 {
		timer := time.NewTimer(timeout)
		defer timer.Stop()
		late = timer.C
	}
	select {
	case <-me.woken:
	case <-late:
	case <-done:
	case <-z.done:
	}
}

func (z *Zone) watch() {
	for {
		// Arming comes before looking, so a change that the look misses rings the bell.
		armed := z.hdr.bell.Or(armedBit) | armedBit
		if !z.parking.wakeChanged() {
			return
		}
		sys.Wait(&z.hdr.bell, armed, watchEvery)
	}
}

// wakeChanged reports whether any goroutine is still parked.
func (p *parking) wakeChanged() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	for w := range p.parked {
		if w.word.Load() != w.old {
			close(w.woken)
			delete(p.parked, w)
		}
	}
	p.watching = len(p.parked) > 0
	return p.watching
}
