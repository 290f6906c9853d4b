package harness

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"net"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
)

// NewCertificate returns a self-signed certificate for the name and for 127.0.0.1, and its key, as PEM.
func NewCertificate(name string) (certPEM, keyPEM []byte, err error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, DNSNames: []string{name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
	}
	der, certErr := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	keyDER, keyErr := x509.MarshalPKCS8PrivateKey(key)
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), errors.Join(certErr, keyErr)
}

// Certificate is NewCertificate for a test.
func Certificate(t testing.TB, name string) (certPEM, keyPEM []byte) {
	t.Helper()
	certPEM, keyPEM, err := NewCertificate(name)
	must.OK(t, err)
	return certPEM, keyPEM
}

// WriteCertificate writes a new cert.pem and its key.pem beside the conf, and adds
// the certificate to roots.
func (s *Server) WriteCertificate(name string, roots *x509.CertPool) {
	s.t.Helper()
	cert, key := Certificate(s.t, name)
	roots.AppendCertsFromPEM(cert)
	s.WriteFile("cert.pem", cert, 0o644)
	s.WriteFile("key.pem", key, 0o600)
}
