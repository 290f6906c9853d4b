package tlsserver

import (
	"bytes"
	"crypto/hkdf"
	"crypto/sha256"
	"crypto/tls"
	"fmt"
	"slices"
	"sync"
	"time"
)

// scopeOf names all that must be the same for a session to resume: the server, and what it asks of clients.
// A resumed client is not asked for a certificate, so one that was never asked could not show it.
// serverName is the client's, where the app may choose the config by it.
//
// Workers of two binaries resume each other's sessions only if they agree on this and on [ring.keysFor].
func (s *Server) scopeOf(c *tls.Config, serverName string) string {
	h := sha256.New()
	fmt.Fprintf(h, "%q %q %s %d %x", s.conf.Name, serverName, s.conf.TLS.VerifyClient, int(c.ClientAuth), s.authoritiesSum)
	if c.ClientAuth != tls.NoClientCert && c.ClientCAs != nil {
		subjects := c.ClientCAs.Subjects() //nolint:staticcheck // it leaves out the system's, which do not change with the app
		slices.SortFunc(subjects, bytes.Compare)
		for _, subject := range subjects {
			h.Write(subject)
		}
	}
	return string(h.Sum(nil))
}

// keysFor derives the ticket keys of one scope.
func (r *ring) keysFor(scope string) [][32]byte {
	keys := make([][32]byte, r.len())
	for i := range keys {
		key, _ := hkdf.Expand(sha256.New, r.key(i), scope, 32) // fails only for other lengths
		keys[i] = [32]byte(key)
	}
	return keys
}

// currentKeys is called once in each handshake that may use the host's keys.
func (s *Server) currentKeys() *ring {
	keys, err := s.keys.current(now(s.config))
	if err != nil {
		if skipped, due := s.keyFailures.Admit(); due {
			s.Log.Warn("cannot reach the shared ticket keys, so some TLS sessions may not resume", "error", err, "skipped", skipped)
		}
	}
	return keys
}

// inheritTickets has a config from GetConfigForClient follow what the app has said of tickets in the server's.
func (s *Server) inheritTickets(c *tls.Config) {
	c.SessionTicketsDisabled = c.SessionTicketsDisabled || s.config.SessionTicketsDisabled
	if c.WrapSession == nil && c.UnwrapSession == nil {
		c.WrapSession, c.UnwrapSession = s.config.WrapSession, s.config.UnwrapSession
	}
}

// hasOwnKeys reports whether the app has given c ticket keys, which crypto/tls does not tell. A config
// that has none draws one, so with zeroes for randomness its tickets are those of a key of zeroes.
func hasOwnKeys(c *tls.Config) bool { return !bytes.Equal(sampleTicket(c.Clone()), ticketOfZeroes()) }

var ticketOfZeroes = sync.OnceValue(func() []byte {
	c := new(tls.Config)
	c.SetSessionTicketKeys(make([][32]byte, 1))
	return sampleTicket(c)
})

// sampleTicket spoils c.
func sampleTicket(c *tls.Config) []byte {
	later := now(c).Add(keyLifetime) // so that no key that c has drawn before is used
	c.Rand, c.Time = zeroes{}, func() time.Time { return later }
	ticket, _ := c.EncryptTicket(tls.ConnectionState{}, new(tls.SessionState)) // none if tickets are disabled
	return ticket
}

type zeroes struct{}

func (zeroes) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}
