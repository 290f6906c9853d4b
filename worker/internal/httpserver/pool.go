package httpserver

import (
	"cmp"
	"slices"
	"sync"
)

// A Pool is the room that one worker has for connections. All of its servers share it, since
// worker_connections and the balance among workers are about the process and not about a port.
type Pool struct {
	limit   int
	balance *Balance
	freed   chan struct{} // a connection has ended

	mu         sync.Mutex // taken before a server's own
	open       int
	withdrawn  bool // the worker drains, or the app has closed a listener
	absent     int  // sockets on which the app is not accepting for now
	servers    []*Server
	candidates []candidate // for eviction
}

// NewPool returns room for limit connections. The balance may be nil.
func NewPool(limit int, balance *Balance) *Pool {
	return &Pool{limit: limit, balance: balance, freed: make(chan struct{}, 1)}
}

// join makes a server's connections candidates for eviction, and tells the other workers that this one accepts.
func (p *Pool) join(s *Server) {
	p.mu.Lock()
	if !slices.Contains(p.servers, s) {
		p.servers = append(p.servers, s)
	}
	p.mu.Unlock()
	p.count(0)
}

// count records that connections have begun or, if change is negative, ended.
func (p *Pool) count(change int) {
	p.mu.Lock()
	p.open += change
	if len(p.candidates) > 2*p.open { // most of them have closed, and only this list keeps their memory
		p.candidates = nil
	}
	p.publish()
	p.mu.Unlock()
	if change < 0 {
		select {
		case p.freed <- struct{}{}:
		default:
		}
	}
}

// countAbsent records that the app has stopped accepting on a socket or, if change is negative, has resumed.
func (p *Pool) countAbsent(change int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.absent += change
	p.publish()
}

// publish needs p.mu.
func (p *Pool) publish() {
	switch {
	case p.withdrawn: // a replacement may have taken a draining worker's slot
	case p.absent > 0:
		p.balance.publish(notAccepting)
	default:
		p.balance.publish(p.open)
	}
}

// notAccepting is the number of connections that makes a load of zero in a [Balance].
const notAccepting = -1

func (p *Pool) size() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.open
}

// withdraw tells the other workers to leave no more connections to this one.
func (p *Pool) withdraw() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.withdrawn = true
	p.balance.withdraw() // a second time, it finds that the word has changed
}

// A candidate is a connection that was found to have kept the server waiting long enough to lose its place.
type candidate struct {
	conn  *Conn
	since Instant
}

// evict makes room for a new client at the cost of the one that has kept the server waiting
// longest, if that is keepalive_min_timeout or more. One search serves many calls.
func (p *Pool) evict() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.candidates) == 0 {
		for _, s := range p.servers {
			p.candidates = append(p.candidates, s.findCandidates()...)
		}
		slices.SortFunc(p.candidates, func(a, b candidate) int { return cmp.Compare(a.since, b.since) })
	}
	// The first stays first until its wait has ended, so that a second call does not cost a second client.
	for len(p.candidates) > 0 && !p.candidates[0].interruptIfSilent() {
		p.candidates = p.candidates[1:]
	}
}

// interruptIfSilent reports false if the client has spoken or read since it was found, or has gone.
func (found candidate) interruptIfSilent() bool {
	c := found.conn
	c.mu.Lock()
	defer c.mu.Unlock()
	switch streams, multiplexed := c.session.(Multiplexer); {
	case c.waitingSince() != found.since:
		return false
	case multiplexed:
		streams.BlameClient()
		c.wire.giveUp()
	case c.wire.BlockedSince() != 0:
		c.wire.giveUp()
	default:
		c.interrupt() // which leaves room for a 408
	}
	return true
}

// waitingSince returns since when the client has kept the server waiting, to read or to write, or zero
// if it does not. It needs c.mu.
func (c *Conn) waitingSince() Instant {
	streams, multiplexed := c.session.(Multiplexer)
	switch blocked := c.wire.BlockedSince(); {
	case c.released.Load():
		return 0
	case blocked != 0:
		return blocked
	case c.wait.due != 0:
		return c.wait.since
	case multiplexed:
		return streams.StalledSince()
	}
	return 0
}

func (s *Server) findCandidates() (found []candidate) {
	s.mu.Lock()
	defer s.mu.Unlock()
	latest := Now().Add(-s.Grace())
	for _, c := range s.conns {
		c.mu.Lock()
		if since := c.waitingSince(); since != 0 && since <= latest {
			found = append(found, candidate{c, since})
		}
		c.mu.Unlock()
	}
	return found
}
