package httpserver

import (
	"cmp"
	"slices"
	"sync"
)

// underway has the requests that may share their connection or outlive it: those that net/http has read.
// Any other is found in [Conn.request], which needs no lock.
type underway struct {
	mu      sync.Mutex
	entries []*Entry
	emptied chan struct{} // made by await
}

// Begin lets a drain find a request that may share its connection or outlive it.
func (e *Entry) Begin() {
	u := &e.conn.server.underway
	u.mu.Lock()
	defer u.mu.Unlock()
	e.index = len(u.entries)
	u.entries = append(u.entries, e)
}

// End follows the handler of such a request. One that has hijacked its connection lasts as long as that.
func (e *Entry) End(hijacked bool) {
	e.conn.server.underway.remove(e)
	if hijacked {
		e.conn.SetEntry(e)
	} else {
		e.recycle()
	}
}

func (u *underway) remove(e *Entry) {
	u.mu.Lock()
	defer u.mu.Unlock()
	last := len(u.entries) - 1
	moved := u.entries[last]
	u.entries[e.index], moved.index = moved, e.index
	u.entries[last] = nil
	u.entries = u.entries[:last]
	if last == 0 && u.emptied != nil {
		close(u.emptied)
		u.emptied = nil
	}
}

// await returns when there is none.
func (u *underway) await() {
	u.mu.Lock()
	if len(u.entries) > 0 && u.emptied == nil {
		u.emptied = make(chan struct{})
	}
	emptied := u.emptied
	u.mu.Unlock()
	if emptied != nil {
		<-emptied
	}
}

func (u *underway) all() []*Entry {
	u.mu.Lock()
	defer u.mu.Unlock()
	return slices.Clone(u.entries)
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
	requests, unfinished := s.underway.all(), make(map[*Conn]bool)
	for _, c := range open {
		unfinished[c] = true
		if e := c.request.Load(); e != nil {
			requests = append(requests, e)
		}
	}
	seen := make(map[*Entry]bool)
	for _, e := range requests {
		if seen[e] {
			continue
		}
		seen[e], unfinished[e.conn] = true, true
		if len(seen) <= mostCutsNamed {
			s.cfg.Log.Warn("worker_shutdown_timeout cut a request short",
				"client", e.clientHost(), "method", string(e.line.Method[:min(len(e.line.Method), mostLogged)]), "path", pathToLog(e.line.URI))
		}
		if s.cfg.Access != nil {
			status, sent := e.progress()
			e.Log(cmp.Or(status, statusNoAnswer), sent)
		}
	}
	for _, c := range open {
		c.wire.Close()
	}
	return len(unfinished)
}
