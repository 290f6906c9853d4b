package integration

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"fmt"
	"net"
	"net/http"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/prong/prong/internal/harness"
)

// whoAt asks over a new connection to any kind of address.
func (s *lifeServer) whoAt(network, addr string) lifeIdentity {
	s.t.Helper()
	dial := func(context.Context, string, string) (net.Conn, error) { return net.Dial(network, addr) }
	client := &http.Client{Timeout: harness.Patience, Transport: &http.Transport{DialContext: dial, DisableKeepAlives: true}}
	return s.identify(harness.Fetch(client, "GET", "http://app/who", ""))
}

func TestListenersComeAndGoWithReloads(t *testing.T) {
	t.Parallel()
	s := startLife(t, lifeConf{server: "listen {{addr}}; listen unix:first.sock;"})
	s.whoAt("unix", filepath.Join(s.Dir, "first.sock"))

	other := harness.FreeAddr(t)
	s.configure(lifeConf{http: "admin_listen {{admin}};", server: "listen " + other + "; listen unix:second.sock;"})
	s.MustRun("reload")
	s.whoAt("tcp", other)
	s.whoAt("unix", filepath.Join(s.Dir, "second.sock"))
	s.awaitRefusal()
	if s.exists("first.sock") || !harness.Listening(s.AdminAddr) {
		t.Error("first.sock is still there, or the admin listener is not")
	}

	// The first address returns, and the two others swap their roles.
	s.configure(lifeConf{http: "admin_listen " + other + ";", server: "listen {{addr}}; listen {{admin}}; listen unix:second.sock;"})
	s.MustRun("upgrade")
	s.who()
	s.whoAt("tcp", s.AdminAddr)
	s.whoAt("unix", filepath.Join(s.Dir, "second.sock"))
	if resp, err := harness.Fetch(nil, "GET", "http://"+other+"/healthz", ""); err != nil || resp.Status != 200 {
		t.Errorf("the admin listener gave %+v, %v", resp, err)
	}
	s.Stop()
	if s.exists("second.sock") {
		t.Error("second.sock was left behind")
	}
}

func TestIPv6AndIPv4ShareAPort(t *testing.T) {
	t.Parallel()
	addr := fmt.Sprintf("[::1]:%d", harness.FreePort(t))
	ln, err := net.Listen("tcp6", addr)
	if err != nil {
		t.Skipf("no IPv6 loopback: %v", err)
	}
	ln.Close()
	_, port, _ := net.SplitHostPort(addr)
	s := startLife(t, lifeConf{server: "listen " + addr + " reuseport; listen 127.0.0.1:" + port + ";"})
	s.whoAt("tcp6", addr)
	s.whoAt("tcp4", "127.0.0.1:"+port)
}

// writeCertificate writes a self-signed cert.pem and its key.pem, and trusts it.
func (s *lifeServer) writeCertificate(name string, roots *x509.CertPool) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	s.must(err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(time.Hour),
	}
	der, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	s.must(err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	s.must(err)
	certificate := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})
	roots.AppendCertsFromPEM(certificate)
	s.WriteFile("cert.pem", certificate, 0o644)
	s.WriteFile("key.pem", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyDER}), 0o600)
}

func TestCertificateIsRereadByAReloadAndNotByARespawn(t *testing.T) {
	t.Parallel()
	s := newLife(t, lifeConf{workers: 1, server: "listen {{addr}} ssl; ssl_certificate cert.pem; ssl_certificate_key key.pem;"})
	roots := x509.NewCertPool()
	expect := func(name string) {
		t.Helper()
		conn, err := tls.DialWithDialer(&net.Dialer{Timeout: harness.Patience}, "tcp", s.Addr, &tls.Config{RootCAs: roots})
		s.must(err)
		defer conn.Close()
		if got := conn.ConnectionState().PeerCertificates[0].Subject.CommonName; got != name {
			t.Errorf("the certificate is %q, want %q", got, name)
		}
	}
	s.writeCertificate("first", roots)
	firstKey := s.read("key.pem")
	s.Start()
	mustSay(t, s.Log(), "https://"+s.Addr)
	s.MustRun("upgrade")
	expect("first")

	s.writeCertificate("second", roots)
	worker := s.Workers()[0]
	s.signalWorker(worker, syscall.SIGKILL)
	s.awaitWorkers(1, worker)
	expect("first")
	s.MustRun("reload")
	expect("second")

	s.WriteFile("key.pem", []byte(firstKey), 0o600)
	mustRefuse(t, s.verb("check"), "cert.pem", "does not match")
	mustRefuse(t, s.verb("reload"), "cert.pem", "does not match")
	expect("second")
}
