package integration

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"testing"
	"time"
)

// issue writes a new certificate and key beside the conf, and returns a client
// configuration that trusts only that certificate.
func (a workerApp) issue() *tls.Config {
	a.t.Helper()
	check := func(err error) {
		if err != nil {
			a.t.Fatal(err)
		}
	}
	public, private, err := ed25519.GenerateKey(nil)
	check(err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	check(err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	check(err)
	text := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})
	a.WriteFile("cert.pem", text, 0o600)
	a.WriteFile("key.pem", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600)
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(text)
	return &tls.Config{RootCAs: roots, ServerName: "127.0.0.1", NextProtos: []string{"h2", "http/1.1"}}
}

func TestACertificateChangesAtAReloadAndOnlyThen(t *testing.T) {
	t.Parallel()
	a := newWorkerApp(t, `worker_processes 1;
		http { server { listen {{addr}} ssl; ssl_certificate cert.pem; ssl_certificate_key key.pem; } }`)
	ask := func(c net.Conn) net.Conn {
		t.Helper()
		if _, err := c.Write([]byte(bareGet)); err != nil {
			t.Fatal(err)
		}
		a.expect(c, 200)
		return c
	}
	first := a.issue()
	a.Start()
	ask(tls.Client(a.say(""), first)).Close()
	a.expect(a.say(bareGet), 400)

	second := a.issue()
	a.kill(a.Workers()[0])
	a.awaitNoted("ready", 2)
	ask(tls.Client(a.say(""), first)).Close()

	a.MustRun("reload")
	ask(tls.Client(a.say(""), second)).Close()

	a.WriteFile("key.pem", []byte("not a key"), 0o600)
	if got := a.Run("reload"); got.Code == 0 {
		t.Errorf("a reload with a broken key gave %+v", got)
	}
	ask(tls.Client(a.say(""), second)).Close()
}
