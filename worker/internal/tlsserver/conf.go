package tlsserver

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/workermsg"
)

// Settings are a server's TLS before it serves.
type Settings struct {
	Config *tls.Config // for the app to change

	conf           *config.Server
	http2          bool
	authorities    *x509.CertPool // of ssl_client_certificate
	authoritiesSum [sha256.Size]byte
}

// FromConf returns the settings of a server that has an ssl listener, given the files that the master has read.
//
// It goes by the conf, and not by what came: a master that sent less
// than the conf names must fail the reload, rather than leave a check out.
func FromConf(s *config.Server, files *workermsg.TLS, http2 bool) (*Settings, error) {
	if files == nil || len(files.Pairs()) != len(s.TLS.Certificates) {
		return nil, errors.New("the running master did not pass each ssl_certificate: use upgrade instead of reload")
	}
	c := &tls.Config{MinVersion: tls.VersionTLS12, NextProtos: httpProtocols(http2)}
	for _, pair := range files.Pairs() {
		certificate, err := tls.X509KeyPair(pair.Certificate, pair.Key)
		if err != nil {
			return nil, fmt.Errorf("ssl_certificate: %w", err)
		}
		c.Certificates = append(c.Certificates, certificate)
	}

	// The pool is never nil, which would mean all the system's authorities.
	c.ClientCAs = x509.NewCertPool()
	hasAuthority := c.ClientCAs.AppendCertsFromPEM(files.ClientCAs)
	if !hasAuthority && (s.TLS.VerifyClient == config.VerifyOn || s.TLS.VerifyClient == config.VerifyOptional) {
		return nil, errors.New("the running master did not pass ssl_client_certificate: use upgrade instead of reload")
	}
	if s.TLS.VerifyClient != config.VerifyOff {
		c.ClientAuth = tls.RequestClientCert // see clients.go
	}
	return &Settings{Config: c, conf: s, http2: http2, authorities: c.ClientCAs, authoritiesSum: sha256.Sum256(files.ClientCAs)}, nil
}
