package tlsserver

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log/slog"
	"net"
	"testing"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/zone"
)

func newZone(t testing.TB) *zone.Zone {
	z, err := zone.New("state", 256<<10)
	must.OK(t, err)
	t.Cleanup(func() { z.Close() })
	return z
}

// An identity is a self-signed certificate, and so its own authority.
type identity struct {
	pem workermsg.KeyPair
	tls.Certificate
}

func newIdentity(t testing.TB, name string) *identity {
	certificate, key := harness.Certificate(t, name)
	pair, err := tls.X509KeyPair(certificate, key)
	must.OK(t, err)
	return &identity{workermsg.KeyPair{Certificate: certificate, Key: key}, pair}
}

func (id *identity) pool() *x509.CertPool {
	pool := x509.NewCertPool()
	pool.AddCert(id.Leaf)
	return pool
}

// A plan is a server block and its app. Each start of it is another worker.
type plan struct {
	zone           *zone.Zone
	name           string
	certificates   []*identity
	verify         config.VerifyClient
	authority      *identity
	http2, notHTTP bool
	app            func(*tls.Config)
}

func newPlan(t testing.TB) plan {
	return plan{zone: newZone(t), certificates: []*identity{newIdentity(t, "conf.test")}}
}

type worker struct {
	*Server
	t   testing.TB
	log *bytes.Buffer
}

func (p plan) try(t testing.TB) (worker, error) {
	conf, files := &config.Server{Name: p.name}, new(workermsg.TLS)
	conf.TLS.VerifyClient, conf.TLS.Certificates = cmp.Or(p.verify, config.VerifyOff), make([]string, len(p.certificates))
	for _, id := range p.certificates {
		files.Add(id.pem)
	}
	if p.authority != nil {
		files.ClientCAs = p.authority.pem.Certificate
	}
	settings, err := FromConf(conf, files, p.http2)
	must.OK(t, err)
	if p.app != nil {
		p.app(settings.Config)
	}
	w := worker{t: t, log: new(bytes.Buffer)}
	w.Server, err = New(settings, Options{Context: t.Context(), Log: slog.New(slog.NewTextHandler(w.log, nil)), Zone: p.zone, ForHTTP: !p.notHTTP})
	return w, err
}

func (p plan) start(t testing.TB) worker {
	t.Helper()
	w, err := p.try(t)
	must.OK(t, err)
	return w
}

// fresh is an app whose GetConfigForClient returns a config that has only a certificate and what change adds.
func fresh(change func(*tls.Config)) func(*tls.Config) {
	return func(c *tls.Config) {
		c.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) {
			own := &tls.Config{Certificates: c.Certificates}
			change(own)
			return own, nil
		}
	}
}

// cloned is an app whose GetConfigForClient returns a changed clone.
func cloned(change func(*tls.Config)) func(*tls.Config) {
	return func(c *tls.Config) {
		c.GetConfigForClient = func(*tls.ClientHelloInfo) (*tls.Config, error) {
			own := c.Clone()
			change(own)
			return own, nil
		}
	}
}

func nothing(*tls.Config) {}

// ways are the ways in which an app can make one change.
func ways(change func(*tls.Config)) map[string]func(*tls.Config) {
	return map[string]func(*tls.Config){"directly": change, "fresh": fresh(change), "cloned": cloned(change)}
}

type outcome struct {
	Session
	err    error // the server's
	client tls.ConnectionState
}

func (o outcome) shown() string { return o.client.PeerCertificates[0].DNSNames[0] }

func (w worker) meet(client *tls.Config) outcome { return w.meetWithin(must.Patience, client) }

func (w worker) meetWithin(timeout time.Duration, client *tls.Config) (o outcome) {
	l, err := net.Listen("tcp4", "127.0.0.1:0")
	must.OK(w.t, err)
	defer l.Close()
	near, err := net.Dial("tcp4", l.Addr().String())
	must.OK(w.t, err)
	defer near.Close()
	far, err := l.Accept()
	must.OK(w.t, err)
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer far.Close()
		o.err = w.Shake(&o.Session, far, timeout)
	}()
	c := tls.Client(near, client)
	_, _ = io.Copy(io.Discard, c) // takes the ticket; the server's error is the one that counts
	must.Receive(w.t, done)
	o.client = c.ConnectionState()
	return o
}

func (w worker) resumes(client *tls.Config) bool {
	w.t.Helper()
	o := w.meet(client)
	must.OK(w.t, o.err)
	return o.client.DidResume
}

func newClient(protocols ...string) *tls.Config {
	return &tls.Config{InsecureSkipVerify: true, ServerName: "conf.test", NextProtos: protocols, ClientSessionCache: new(firstTicket)}
}

func showing(id *identity, client *tls.Config) *tls.Config {
	client.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &id.Certificate, nil }
	return client
}

// firstTicket offers the first ticket that it was given, to any server and for ever.
type firstTicket struct{ session *tls.ClientSessionState }

func (f *firstTicket) Get(string) (*tls.ClientSessionState, bool) { return f.session, f.session != nil }

func (f *firstTicket) Put(_ string, s *tls.ClientSessionState) { f.session = cmp.Or(f.session, s) }

// eachVersion gives test a source of clients of TLS 1.2, and then of 1.3.
func eachVersion(t *testing.T, name string, test func(t *testing.T, newClient func() *tls.Config)) {
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		t.Run(name+" "+tls.VersionName(version), func(t *testing.T) {
			test(t, func() *tls.Config {
				c := newClient()
				c.MaxVersion = version
				return c
			})
		})
	}
}
