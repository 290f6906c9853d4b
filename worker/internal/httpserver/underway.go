package httpserver

import (
	"cmp"
	"maps"
	"slices"
	"sync"
)

// underway has the requests that may share their connection or outlive it: those that net/http has read.
// Any other is its connection's [Conn.Entry], which needs no lock.
type underway struct {
	mu      sync.Mutex
	entries map[*Entry]bool
	ended   sync.Cond
}

// Begin lets a drain find a request that may share its connection or outlive it.
func (e *Entry) Begin() {
	u := &e.conn.server.underway
	u.mu.Lock()
	defer u.mu.Unlock()
	u.entries[e] = true
}

// End follows the handler of such a request. One that has hijacked its connection lasts as long as that.
func (e *Entry) End(hijacked bool) {
	u := &e.conn.server.underway
	u.mu.Lock()
	delete(u.entries, e)
	u.mu.Unlock()
	u.ended.Broadcast()
	if hijacked {
		e.conn.SetEntry(e)
	} else {
		e.recycle()
	}
}

// await returns when there is none.
func (u *underway) await() {
	u.mu.Lock()
	defer u.mu.Unlock()
	for len(u.entries) > 0 {
		u.ended.Wait()
	}
}

const (
	// statusNoAnswer is nginx's status for a connection that the server has closed without an answer.
	statusNoAnswer = 444
	// mostCutsNamed bounds the error log's records, since a worker may hold thousands of WebSockets.
	mostCutsNamed = 100
)

// cutShort ends a drain that has run out of time, and returns how many connections were not done.
// It logs their requests itself, since the worker will exit without waiting for their handlers.
func (s *Server) cutShort() (connections int) {
	s.mu.Lock()
	open := slices.Clone(s.conns)
	s.mu.Unlock()
	s.underway.mu.Lock()
	requests, unfinished := maps.Clone(s.underway.entries), make(map[*Conn]bool)
	s.underway.mu.Unlock()
	for _, c := range open {
		unfinished[c] = true
		if e := c.request.Load(); e != nil {
			requests[e] = true
		}
	}
	for i, e := range slices.Collect(maps.Keys(requests)) {
		unfinished[e.conn] = true
		if i < mostCutsNamed {
			s.cfg.Log.Warn("worker_shutdown_timeout cut a request short",
				"client", e.clientHost(), "method", string(e.line.Method[:min(len(e.line.Method), mostLogged)]), "path", pathToLog(e.line.URI))
		}
		status, sent := e.progress()
		e.Log(cmp.Or(status, statusNoAnswer), sent)
	}
	for _, c := range open {
		c.wire.Close()
	}
	return len(unfinished)
}
