package httpserver

// The tests of whole servers need the protocols, which import this package. So they lie outside it, and look in here.

// Counts gives the connections that are open, and those for whose client the server is waiting.
func (s *Server) Counts() (open, waiting int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, c := range s.conns {
		c.mu.Lock()
		if c.wait.due != 0 {
			waiting++
		}
		c.mu.Unlock()
	}
	return len(s.conns), waiting
}

// Only returns the server's side of its one connection.
func (s *Server) Only() *Conn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.conns[0]
}

func (s *Server) Sweep() { s.sweep() }

func (s *Server) NextSweep() Instant { return Instant(s.sweeper.next.Load()) }

func (p *Pool) Candidates() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.candidates)
}
