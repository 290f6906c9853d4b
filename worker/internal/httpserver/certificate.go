package httpserver

import "crypto/tls"

// Unwelcome says why ssl_verify_client refuses every request of the connection, if it does.
func (c *Conn) Unwelcome() error {
	if c.tls == nil {
		return nil
	}
	return c.tls.Unwelcome
}

// HasTLS reports whether the client came to an ssl listener.
func (c *Conn) HasTLS() bool { return c.tls != nil }

// TLSState is what handlers see, with the chains that crypto/tls would have put there.
func (c *Conn) TLSState() tls.ConnectionState {
	state := c.tls.ConnectionState()
	state.VerifiedChains = c.tls.Chains
	return state
}
