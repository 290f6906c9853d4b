package lifecycle

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/workermsg"
)

// tlsConfigs returns the TLS settings of each server that has an ssl listener, by name, given the
// files that the master has read.
func tlsConfigs(cfg *config.Config, files map[string]*workermsg.TLS) (map[string]*tls.Config, error) {
	all := make(map[string]*tls.Config)
	for _, s := range cfg.Servers {
		if !s.UsesTLS() {
			continue
		}
		c, err := tlsConfig(&s, files[s.Name])
		if err != nil {
			return nil, fmt.Errorf("%s: %w", s.Title(), err)
		}
		all[s.Name] = c
	}
	return all, nil
}

// tlsConfig goes by the conf, and not by what came: a master that sent less
// than the conf names must fail the reload, rather than leave a check out.
func tlsConfig(s *config.Server, files *workermsg.TLS) (*tls.Config, error) {
	if files == nil || len(files.Pairs()) != len(s.TLS.Certificates) {
		return nil, errors.New("the running master did not pass each ssl_certificate: use upgrade instead of reload")
	}
	c := &tls.Config{MinVersion: tls.VersionTLS12}
	for _, pair := range files.Pairs() {
		certificate, err := tls.X509KeyPair(pair.Certificate, pair.Key)
		if err != nil {
			return nil, fmt.Errorf("ssl_certificate: %w", err)
		}
		c.Certificates = append(c.Certificates, certificate)
	}
	if len(c.Certificates) > 1 {
		var err error
		if c.GetCertificate, err = chooseByName(c.Certificates); err != nil {
			return nil, fmt.Errorf("ssl_certificate: %w", err)
		}
	}

	// The pool is never nil, which would mean all the system's authorities.
	c.ClientCAs = x509.NewCertPool()
	hasAuthority := c.ClientCAs.AppendCertsFromPEM(files.ClientCAs)
	if !hasAuthority && (s.TLS.VerifyClient == config.VerifyOn || s.TLS.VerifyClient == config.VerifyOptional) {
		return nil, errors.New("the running master did not pass ssl_client_certificate: use upgrade instead of reload")
	}
	if s.TLS.VerifyClient != config.VerifyOff {
		c.ClientAuth = tls.RequestClientCert // package httpserver verifies it
	}
	return c, nil
}
