package httpserver

import (
	"cmp"
	"slices"
)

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
	for len(p.candidates) > 0 {
		interrupted := p.candidates[0].interruptIfSilent()
		if interrupted {
			return
		}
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
