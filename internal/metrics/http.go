package metrics

import (
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// latencyBounds are the upper bounds of the request histogram's buckets. They
// are part of the stored format.
var latencyBounds = [...]time.Duration{
	5 * time.Microsecond, 10 * time.Microsecond, 25 * time.Microsecond, 50 * time.Microsecond,
	100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond, 10 * time.Millisecond,
	25 * time.Millisecond, 50 * time.Millisecond, 100 * time.Millisecond, 250 * time.Millisecond,
	500 * time.Millisecond, time.Second, 2500 * time.Millisecond, 5 * time.Second, 10 * time.Second,
}

// httpValues is a stored format: new fields go at the end.
type httpValues struct {
	requests     atomic.Uint64
	clientErrors atomic.Uint64
	serverErrors atomic.Uint64
	rejected     atomic.Uint64
	panics       atomic.Uint64
	opened       atomic.Uint64
	closed       atomic.Uint64
	latencyMicro atomic.Uint64 // nanoseconds could wrap within months, with many slow requests at once
	latency      [len(latencyBounds) + 1]atomic.Uint64
}

// Two clock reads would cost a cached reply more than all its other counting,
// so a busy worker times about one request per sampleEvery and lets it stand
// for those it skipped. A quieter worker times them all.
const (
	sampleEvery = time.Millisecond
	maxStride   = 128
)

var processStart = time.Now()

// HTTP counts one worker's requests and connections.
type HTTP struct {
	values *httpValues
	next   atomic.Uint64 // the number of the next request to time

	mu       sync.Mutex    // guards the rest
	last     uint64        // the number of the request last timed
	lastTime time.Duration // and when it began
}

// A Request is what Begin hands to End.
type Request struct {
	weight uint64 // the requests that this one's latency stands for; 0 if it is not timed
	began  time.Duration
}

// Begin counts a request. Calling it before the handler means that a request
// whose answer a client has seen is counted, whenever the worker dies.
func (h *HTTP) Begin() Request {
	n := h.values.requests.Add(1)
	if n < h.next.Load() {
		return Request{}
	}
	return h.sample(n, time.Since(processStart))
}

// End records the outcome of a request that Begin counted.
func (h *HTTP) End(r Request, status int) {
	if r.weight != 0 || status >= 400 {
		h.finish(r, status)
	}
}

// sample times request n, which then stands for all since the last that was timed. It also chooses the
// next: the stride is the number of requests that came in sampleEvery at the recent rate, and may at
// most double from one sample to the next.
func (h *HTTP) sample(n uint64, now time.Duration) Request {
	h.mu.Lock()
	defer h.mu.Unlock()
	if n <= h.last {
		return Request{} // a later request got here first, and stands for this one
	}
	weight := n - h.last
	stride := min(weight*uint64(sampleEvery)/uint64(max(now-h.lastTime, 1)), 2*weight, maxStride)
	// A fixed stride could keep landing on the same request of a repeating pattern. So one of 4
	// or more is shortened at random, by up to a half.
	h.next.Store(n + stride - rand.Uint64N(stride/2+1)*min(stride/4, 1))
	h.last, h.lastTime = n, now
	return Request{weight, now}
}

func (h *HTTP) finish(r Request, status int) {
	switch {
	case status >= 500:
		h.values.serverErrors.Add(1)
	case status >= 400:
		h.values.clientErrors.Add(1)
	}
	if r.weight != 0 {
		h.observe(time.Since(processStart)-r.began, r.weight)
	}
}

func (h *HTTP) observe(took time.Duration, weight uint64) {
	i, _ := slices.BinarySearch(latencyBounds[:], took)
	h.values.latency[i].Add(weight)
	h.values.latencyMicro.Add(uint64((took * time.Duration(weight)).Round(time.Microsecond) / time.Microsecond))
}

// Rejected counts a request that reached no handler: malformed, too large or too slow.
func (h *HTTP) Rejected() { h.values.rejected.Add(1) }

// Panicked counts a handler's panic.
func (h *HTTP) Panicked() { h.values.panics.Add(1) }

// Opened counts an accepted connection.
func (h *HTTP) Opened() { h.values.opened.Add(1) }

// Closed counts the end of a connection that Opened counted.
func (h *HTTP) Closed() { h.values.closed.Add(1) }
