package nethttp

import (
	"net/http"
	"sync"
	"time"

	"github.com/prong/prong/worker/internal/httpserver"
)

// An http2Watch applies the core's timeouts to an HTTP/2 connection and to its streams.
//
// The socket's timeouts cannot: a client may keep the connection busy, and yet send nothing for one
// stream, or give it no room to answer. Nor can net/http's, which limit whole requests, and whose
// timer for an idle connection outlives it.
//
// So each read and write records when it began, the [http2Flow] records what the client did, and a review
// compares the two. No request touches the timer: reviews are at most the shortest timeout apart, so a
// pause that begins after one cannot be overdue before the next.
//
//	the client pauses                  after                   what happens
//	before its first request           client_header_timeout   GOAWAY, and a close once the open streams have ended
//	within a head                      client_header_timeout   the same
//	with no stream open                keepalive_timeout       the same
//	within a body                      client_body_timeout     the read fails, and the status becomes 408
//	in making room for an answer       send_timeout            the stream is reset
//	likewise, and the handler is gone  send_timeout            a close, since only a handler can reset a stream
type http2Watch struct {
	conn *http2Conn

	mu       sync.Mutex // taken after the conn's own
	flow     http2Flow
	running  map[*Stream]struct{}
	lastLeft httpserver.Instant // when a handler last returned
	idleDue  httpserver.Instant // zero while a stream is open
	timer    *time.Timer        // nil before the preface

	postponed bool // the last review was put off, so the next may not be
	dismissed bool // a timeout has asked for the GOAWAY
}

func (w *http2Watch) init(c *http2Conn) {
	w.conn, w.running = c, make(map[*Stream]struct{})
	w.flow.init()
}

// Write shows the watch what the client has sent.
func (w *http2Watch) Write(p []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.flow.receive(p)
	return len(p), nil
}

func (w *http2Watch) send(p []byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.flow.send(p)
}

// setIdleDue starts the reviews, the first time.
func (w *http2Watch) setIdleDue(due httpserver.Instant) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.idleDue = due
	if w.timer == nil && due != 0 {
		w.timer = time.AfterFunc(min(w.conn.Server().ShortestTimeout(), time.Duration(due-httpserver.Now())), w.review)
	}
}

func (w *http2Watch) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.timer != nil {
		w.timer.Stop()
	}
}

func (w *http2Watch) join(s *Stream) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.running[s] = struct{}{}
}

// hasRoom reports whether the client has let the stream send that much in all.
func (w *http2Watch) hasRoom(s *Stream, total int64) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	flow, known := w.flow.streams[s.id]
	return known && w.flow.roomOf(flow) >= total-flow.sent
}

// leave follows the handler. The watch goes on with what net/http has yet to send of its answer.
func (w *http2Watch) leave(s *Stream) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.running, s)
	w.lastLeft = httpserver.Now()
	if flow, open := w.flow.streams[s.id]; open && s.unflushed && !s.ownsWriteDeadline.Load() {
		flow.returned = w.lastLeft
		w.flow.streams[s.id] = flow
	}
}

// pauses returns since when the client has kept the handler's read waiting, and its write. It needs w.mu.
func (w *http2Watch) pauses(s *Stream) (read, write httpserver.Instant) {
	if began := httpserver.Instant(s.readBegan.Load()); began != 0 && !s.noBodyTimeout.Load() {
		read = max(began, w.flow.streams[s.id].heard)
	}
	if began := httpserver.Instant(s.writeBegan.Load()); began != 0 && !s.ownsWriteDeadline.Load() {
		write = w.flow.withheldSince(s.id, began)
	}
	return read, write
}

func (c *http2Conn) StalledSince() (since httpserver.Instant) {
	w := &c.watch
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.conn.open.Err() != nil {
		return 0
	}
	for s := range w.running {
		read, write := w.pauses(s)
		if read == 0 && write == 0 && !s.queued.Load() {
			return 0
		}
		since = max(since, read, write)
	}
	for id, flow := range w.flow.streams {
		if flow.returned != 0 {
			since = max(since, w.flow.withheldSince(id, flow.returned))
		}
	}
	if since == 0 {
		return 0
	}
	return max(since, w.lastLeft, w.flow.moved) // an answer that has just ended may not have left yet
}

func (c *http2Conn) BlameClient() {
	w := &c.watch
	w.mu.Lock()
	defer w.mu.Unlock()
	for s := range w.running {
		if read, _ := w.pauses(s); read != 0 || s.queued.Load() {
			s.limit.Fail(http.StatusRequestTimeout)
		}
	}
}

func (w *http2Watch) review() {
	for _, expire := range w.findOverdue() {
		expire() // which may wait for net/http, so not under w.mu
	}
}

// findOverdue returns what to do about each pause that has lasted too long, and sets the timer for the rest.
func (w *http2Watch) findOverdue() (overdue []func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.conn.open.Err() != nil {
		return nil
	}
	c, start := w.conn, httpserver.Now()
	// A worker that was held up sees its timers before its sockets. That is not the client's fault.
	if w.postponed = !w.postponed && c.Wire().Pending(); w.postponed {
		w.timer.Reset(c.Server().Tick())
		return nil
	}
	next := start.Add(c.Server().ShortestTimeout())
	passed := func(due httpserver.Instant) bool {
		if due > start {
			next = min(next, due)
		}
		return due != 0 && due <= start
	}
	lasted := func(since httpserver.Instant, p httpserver.Pause) bool { return since != 0 && passed(c.Due(p, since)) }

	if !w.dismissed && (lasted(w.flow.headSince, httpserver.InHead) || passed(w.idleDue)) {
		w.dismissed = true
		if w.flow.headSince != 0 {
			overdue = append(overdue, func() { c.LogUnreadable(http.StatusRequestTimeout, 0) })
		}
		overdue = append(overdue, c.goAway)
	}
	for s := range w.running {
		// Beyond its first window a client needs room from us, and word of that may be stuck behind answers.
		if flow := w.flow.streams[s.id]; flow.received >= defaultWindow && c.Wire().BlockedSince() != 0 {
			flow.heard = start
			w.flow.streams[s.id] = flow
		}
		read, write := w.pauses(s)
		if lasted(read, httpserver.InBody) {
			overdue = append(overdue, s.expireRead)
		}
		if lasted(write, httpserver.InAnswer) {
			overdue = append(overdue, s.Reset)
		}
	}
	for id, flow := range w.flow.streams {
		if flow.returned != 0 && lasted(w.flow.withheldSince(id, flow.returned), httpserver.InAnswer) {
			overdue = append(overdue, func() { c.Close() })
		}
	}
	w.timer.Reset(max(time.Duration(next-start), c.Server().Tick()))
	return overdue
}
