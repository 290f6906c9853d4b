package httpserver

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/prong/prong/internal/config"
)

// The handshake only proves that a client has the key of the certificate it shows. Whether that
// certificate is acceptable is decided here, afterwards. crypto/tls could do it, but would end the
// handshake with an alert that tells its user little and leaves no line in the access log. Like
// nginx, the server answers each request of such a client with 400, and calls none of the app's code.

var errNoCertificate = errors.New("this server needs a client certificate")

// A tlsSession is a connection's TLS, and the verdict on its client's certificate.
type tlsSession struct {
	*tls.Conn
	chains    [][]*x509.Certificate // from the client's certificate to an authority
	unwelcome error
}

// Unwelcome says why ssl_verify_client refuses every request of the connection, if it does.
func (c *Conn) Unwelcome() error {
	if c.tls == nil {
		return nil
	}
	return c.tls.unwelcome
}

// checkCertificate follows the handshake, and applies ssl_verify_client.
func (c *Conn) checkCertificate() {
	mode, shown := c.server.cfg.Limits.TLS.VerifyClient, c.tls.ConnectionState().PeerCertificates
	if len(shown) == 0 {
		if mode == config.VerifyOn {
			c.tls.unwelcome = errNoCertificate
		}
		return
	}
	intermediates := x509.NewCertPool()
	for _, certificate := range shown[1:] {
		intermediates.AddCert(certificate)
	}
	var err error
	c.tls.chains, err = shown[0].Verify(x509.VerifyOptions{
		Roots: c.server.cfg.TLS.ClientCAs, Intermediates: intermediates, KeyUsages: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
	})
	_, unknownAuthority := errors.AsType[x509.UnknownAuthorityError](err)
	if err != nil && (!unknownAuthority || mode != config.VerifyOptionalNoCA) {
		c.tls.unwelcome = fmt.Errorf("the client certificate is refused: %w", err)
	}
}

// HasTLS reports whether the client came to an ssl listener.
func (c *Conn) HasTLS() bool { return c.tls != nil }

// TLSState is what handlers see, with the chains that crypto/tls would have put there.
func (c *Conn) TLSState() tls.ConnectionState {
	state := c.tls.ConnectionState()
	state.VerifiedChains = c.tls.chains
	return state
}
