package tlsserver

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/testutil/must"
)

func TestAServerNeedsACertificateFromSomewhere(t *testing.T) {
	p := plan{zone: newZone(t)}
	must.Say(t, fmt.Sprint(must.Err(p.try(t))), "there is no certificate", "ConfigureTLS")
	p.app = func(c *tls.Config) { c.Certificates = make([]tls.Certificate, 1) }
	must.Say(t, fmt.Sprint(must.Err(p.try(t))), "Certificates[0] lacks")
	own := newIdentity(t, "app.test")
	for _, p.app = range ways(func(c *tls.Config) { c.Certificates = []tls.Certificate{own.Certificate} }) {
		must.Equal(t, p.start(t).meet(newClient()).shown(), "app.test")
	}
}

func TestGetCertificateComesBeforeTheConfsCertificates(t *testing.T) {
	p, own := newPlan(t), newIdentity(t, "app.test")
	p.certificates = append(p.certificates, newIdentity(t, "second.test"))
	for _, p.app = range ways(func(c *tls.Config) {
		c.GetCertificate = func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
			if hello.ServerName == "app.test" {
				return &own.Certificate, nil
			}
			return nil, nil
		}
	}) {
		for name, want := range map[string]string{"app.test": "app.test", "second.test": "second.test", "other.test": "conf.test", "": "conf.test"} {
			must.Equal(t, p.start(t).meet(&tls.Config{InsecureSkipVerify: true, ServerName: name}).shown(), want)
		}
	}
	p.app = cloned(func(c *tls.Config) { c.Certificates = []tls.Certificate{own.Certificate, own.Certificate} })
	must.Equal(t, p.start(t).meet(newClient()).shown(), "app.test")
}

func TestAServerOffersOnlyTheHTTPThatItSpeaks(t *testing.T) {
	browser := []string{"h2", "http/1.1"}
	for _, c := range []struct {
		http2       bool
		app, client []string
		want        string
	}{
		{true, nil, browser, "h2"},
		{false, nil, browser, "http/1.1"},
		{false, browser, browser, "http/1.1"},
		{false, []string{"h2"}, browser, "http/1.1"},
		{true, []string{"http/1.1"}, browser, "http/1.1"},
		{true, []string{"acme-tls/1"}, browser, "h2"},
		{true, []string{"acme-tls/1"}, []string{"acme-tls/1"}, "acme-tls/1"},
	} {
		for way, app := range ways(func(own *tls.Config) { own.NextProtos = c.app }) {
			p := newPlan(t)
			p.http2, p.app = c.http2, app
			if o := p.start(t).meet(newClient(c.client...)); o.err != nil || o.client.NegotiatedProtocol != c.want {
				t.Errorf("%+v, %s: got %q, %v", c, way, o.client.NegotiatedProtocol, o.err)
			}
		}
	}
	p := newPlan(t)
	p.notHTTP = true
	must.OK(t, p.start(t).meet(newClient("postgresql")).err)
}

func TestTheAppCannotLoosenVerifyClient(t *testing.T) {
	p, member, stranger := newPlan(t), newIdentity(t, "member"), newIdentity(t, "stranger")
	p.verify, p.authority = config.VerifyOn, member
	for way, app := range ways(func(c *tls.Config) { c.ClientAuth, c.ClientCAs = tls.NoClientCert, nil }) {
		for _, p.notHTTP = range []bool{false, true} {
			eachVersion(t, fmt.Sprint(way, p.notHTTP), func(t *testing.T, newClient func() *tls.Config) {
				p.app = app
				w := p.start(t)
				for _, client := range []*tls.Config{newClient(), showing(stranger, newClient())} {
					o := w.meet(client)
					must.Equal(t, o.err != nil, p.notHTTP)
					must.Equal(t, o.Unwelcome != nil, !p.notHTTP)
				}
				client := showing(member, newClient())
				for _, resumed := range []bool{false, true} {
					o := w.meet(client)
					must.OK(t, errors.Join(o.err, o.Unwelcome))
					must.Equal(t, o.client.DidResume, resumed)
					must.Equal(t, len(o.Chains), 1)
				}
			})
		}
	}
}

func TestTheAppsOwnDemandsOfClientsHold(t *testing.T) {
	p, member, stranger := newPlan(t), newIdentity(t, "member"), newIdentity(t, "stranger")
	for _, p.verify = range []config.VerifyClient{config.VerifyOff, config.VerifyOptionalNoCA} {
		for _, p.app = range ways(func(c *tls.Config) { c.ClientAuth, c.ClientCAs = tls.RequireAndVerifyClientCert, member.pool() }) {
			w := p.start(t)
			o := w.meet(showing(member, newClient()))
			must.OK(t, errors.Join(o.err, o.Unwelcome))
			must.Equal(t, len(o.Chains), 1)
			if w.meet(newClient()).err == nil || w.meet(showing(stranger, newClient())).err == nil {
				t.Error("a client was let in")
			}
		}
	}

	p.verify, p.app = config.VerifyOff, func(c *tls.Config) { c.ClientAuth = tls.RequestClientCert }
	o := p.start(t).meet(showing(stranger, newClient()))
	must.OK(t, errors.Join(o.err, o.Unwelcome))
	must.Equal(t, len(o.Chains), 0)

	p.verify, p.authority = config.VerifyOn, stranger
	revoked := errors.New("revoked")
	for _, p.app = range ways(func(c *tls.Config) {
		c.ClientCAs = member.pool()
		c.VerifyConnection = func(state tls.ConnectionState) error {
			if len(state.VerifiedChains) == 1 {
				return revoked
			}
			return nil
		}
	}) {
		must.Is(t, p.start(t).meet(showing(member, newClient())).err, revoked)
		must.Say(t, fmt.Sprint(p.start(t).meet(showing(stranger, newClient())).Unwelcome), "refused")
	}
}

func TestACallbackThatFailsIsLoggedOnceInAWhile(t *testing.T) {
	get := func(fn func() error) func(*tls.Config) {
		return func(c *tls.Config) {
			c.Certificates, c.GetCertificate = nil, func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return nil, fn() }
		}
	}
	for says, app := range map[string]func(*tls.Config){
		`a TLS callback failed" callback=GetCertificate server_name=conf.test client=127.0.0.1:`: get(func() error { return errors.New("down") }),
		`error="the database is down"`:                         fresh(get(func() error { return errors.New("the database is down") })),
		"there is no certificate for this client":              get(func() error { return nil }),
		`a TLS callback panicked" callback=GetCertificate`:     get(func() error { panic("oops") }),
		`a TLS callback panicked" callback=GetConfigForClient`: fresh(func(*tls.Config) { panic("oops") }),
	} {
		p := newPlan(t)
		p.app = app
		w := p.start(t)
		for range 3 {
			if w.meet(newClient()).err == nil {
				t.Error("the handshake succeeded")
			}
		}
		must.Say(t, w.log.String(), says)
		must.Equal(t, strings.Count(w.log.String(), "\n"), 1)
	}
}

func TestASlowCallbacksContextEndsWithTheHandshakesTime(t *testing.T) {
	p := newPlan(t)
	p.app = func(c *tls.Config) {
		c.GetCertificate = func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
			<-hello.Context().Done()
			return nil, hello.Context().Err()
		}
	}
	must.Is(t, p.start(t).meetWithin(50*time.Millisecond, newClient()).err, context.DeadlineExceeded)
}

func TestConnectionsThatAreJudgedShareOneConfigButNoVerdict(t *testing.T) {
	p, member := newPlan(t), newIdentity(t, "member")
	p.verify, p.authority = config.VerifyOn, member
	var inside sync.WaitGroup
	inside.Add(2)
	p.app = func(c *tls.Config) {
		c.VerifyConnection = func(tls.ConnectionState) error {
			inside.Done()
			inside.Wait()
			return nil
		}
	}
	w, other := p.start(t), make(chan outcome)
	go func() { other <- w.meet(newClient()) }()
	welcome, refused := w.meet(showing(member, newClient())), must.Receive(t, other)
	must.OK(t, errors.Join(welcome.err, welcome.Unwelcome, refused.err))
	must.Is(t, refused.Unwelcome, errNoCertificate)
	configOf := func(o outcome) uintptr { return reflect.ValueOf(o.Conn).Elem().FieldByName("config").Pointer() }
	must.Equal(t, configOf(welcome), configOf(refused))
}
