//go:build linux && !prong_portable

package integration

import (
	"bufio"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/hex"
	"io"
	"net"
	"net/http"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

const (
	confsCertificate = `worker_processes 4; http { keepalive_min_timeout 100ms;
		server { listen {{addr}} ssl reuseport; ssl_certificate cert.pem; ssl_certificate_key key.pem; } }`
	appsCertificate = `worker_processes 4; http { keepalive_min_timeout 100ms; server { listen {{addr}} ssl reuseport; } }`
)

// A keysApp is the part "keys", whose answers must all have the same secrets.
type keysApp struct {
	*harness.Server
	t       *testing.T
	roots   *x509.CertPool
	secrets string
}

func newKeysApp(t *testing.T, conf string) *keysApp {
	a := &keysApp{Server: harness.New(t, harness.App(t, "keys"), conf), t: t, roots: x509.NewCertPool()}
	a.WriteCertificate("app", a.roots)
	if !strings.Contains(conf, "ssl_certificate") {
		a.WriteFile("app.tls", nil, 0o644)
	}
	return a
}

// firstTicket offers the first ticket that it was given, for ever.
type firstTicket struct{ session *tls.ClientSessionState }

func (f *firstTicket) Get(string) (*tls.ClientSessionState, bool) { return f.session, f.session != nil }

func (f *firstTicket) Put(_ string, s *tls.ClientSessionState) { f.session = cmp.Or(f.session, s) }

// sessions begins one of TLS 1.2 and one of 1.3.
func (a *keysApp) sessions() (clients []*tls.Config) {
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		client := &tls.Config{RootCAs: a.roots, MaxVersion: version, ClientSessionCache: new(firstTicket)}
		a.visit(client, false)
		clients = append(clients, client)
	}
	return clients
}

func (a *keysApp) visit(client *tls.Config, resumes bool) (pid int) {
	a.t.Helper()
	c, err := tls.DialWithDialer(&net.Dialer{Timeout: must.Patience}, "tcp", a.Addr, client)
	must.OK(a.t, err)
	defer c.Close()
	must.OK(a.t, c.SetDeadline(time.Now().Add(must.Patience)))
	must.OK(a.t, must.Err(io.WriteString(c, bareGet)))
	answer, err := http.ReadResponse(bufio.NewReader(c), nil)
	must.OK(a.t, err)
	defer answer.Body.Close()
	body, err := io.ReadAll(answer.Body)
	must.OK(a.t, err)
	must.Match(a.t, string(body), `^\d+ [0-9a-f]{64} [0-9a-f]{32}$`)
	who, secrets, _ := strings.Cut(string(body), " ")
	a.secrets = cmp.Or(a.secrets, secrets)
	must.Equal(a.t, secrets, a.secrets)
	if c.ConnectionState().DidResume != resumes {
		a.t.Fatalf("%s on the worker %s: resumed is %v", tls.VersionName(client.MaxVersion), who, !resumes)
	}
	pid, _ = strconv.Atoi(who)
	return pid
}

// visitAll has each client come until it has met each of the workers.
func (a *keysApp) visitAll(workers []int, clients []*tls.Config, resumes bool) {
	a.t.Helper()
	for _, client := range clients {
		met := map[int]bool{}
		for _, pid := range workers {
			must.Eventually(a.t, "each worker has answered", func() bool {
				met[a.visit(client, resumes)] = true
				return met[pid]
			})
		}
	}
}

func TestSecretsAndTLSSessionsLastThroughAReloadAnUpgradeAndAKill(t *testing.T) {
	t.Parallel()
	for name, conf := range map[string]string{"the conf's certificate": confsCertificate, "the app's": appsCertificate} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a := newKeysApp(t, conf)
			a.Start()
			workers, clients := a.AwaitWorkers(4), a.sessions()
			a.visitAll(workers, clients, true)
			for _, verb := range []string{"reload", "upgrade"} {
				a.MustRun(verb)
				workers = a.AwaitWorkers(4, workers...)
				a.visitAll(workers, clients, true)
			}
			for _, pid := range workers {
				a.SignalWorker(pid, syscall.SIGKILL)
			}
			a.visitAll(a.AwaitWorkers(4, workers...), clients, true)

			a.Stop()
			before := a.secrets
			a.secrets = ""
			a.Start()
			a.visitAll(a.AwaitWorkers(4)[:1], clients, false)
			if a.secrets == before {
				t.Error("the secrets have outlived the server")
			}
		})
	}
}

func TestATicketWhoseKeyWasRotatedOutResumesOnNoWorker(t *testing.T) {
	t.Parallel()
	a := newKeysApp(t, appsCertificate)
	a.Start()
	workers := a.AwaitWorkers(4)
	ahead := func(hours string) { a.WriteFile("clock", []byte(hours), 0o644) }
	a.sessions() // makes the first key
	ahead("23h")
	ofFirstKey := a.sessions()
	ahead("25h")
	ofSecondKey := a.sessions()
	ahead("167h")
	a.visitAll(workers, ofFirstKey, true)

	// The tickets are only six days old, and to their clients seconds, so crypto/tls would take them.
	ahead("169h")
	a.visitAll(workers, ofFirstKey, false)
	a.visitAll(workers, ofSecondKey, true)
}

func TestASecretIsShownNowhereAndKeepsItsSize(t *testing.T) {
	t.Parallel()
	a := newKeysApp(t, confsCertificate)
	a.Start()
	clients := a.sessions()
	keys := a.MustRun("zone", "keys", "prong:state")
	must.Equal(t, keys, "")
	harness.Refused(t, a.Run("zone", "delete", "prong:state", "early"), "the server's own")
	a.WriteFile("longer", nil, 0o644)
	harness.Refused(t, a.Run("reload"), `secret "early": it has 32 bytes, and is now asked for with 64`)
	a.visitAll(a.AwaitWorkers(4), clients, true)
	shown := a.MustRun("status", "--json") + a.Log()
	for secret := range strings.FieldsSeq(a.secrets) {
		raw, _ := hex.DecodeString(secret)
		must.Equal(t, strings.Contains(shown, secret) || strings.Contains(shown, string(raw)), false)
	}
}

func TestTLSThatCannotWorkFailsTheStart(t *testing.T) {
	t.Parallel()
	a := newKeysApp(t, confsCertificate)
	a.WriteConf(appsCertificate)
	checked := a.Run("check")
	must.Equal(t, checked.Code, 0)
	must.Say(t, checked.Stdout+checked.Stderr, "the app must supply certificates with ConfigureTLS")
	must.Say(t, a.FailToStart(), "listen has ssl, but there is no certificate")
	must.Say(t, newKeysApp(t, "http { server { listen {{addr}}; } }").FailToStart(), "ConfigureTLS: no listen of this server has ssl")
}

func TestTheAppsTLSCallbacksBehindAProxy(t *testing.T) {
	t.Parallel()
	a := newKeysApp(t, `worker_processes 1; http { server { listen {{addr}} ssl proxy_protocol; set_real_ip_from 127.0.0.1; http2 on; } }`)
	a.Start()
	a.WaitLog("[h2 http/1.1 http/1.0 acme-tls/1]")
	dial := func(client *tls.Config) *tls.Conn {
		c, err := net.Dial("tcp", a.Addr)
		must.OK(t, err)
		t.Cleanup(func() { c.Close() })
		must.OK(t, c.SetDeadline(time.Now().Add(must.Patience)))
		must.OK(t, must.Err(io.WriteString(c, "PROXY TCP4 192.0.2.7 192.0.2.1 4000 443\r\n")))
		return tls.Client(c, client)
	}
	if dial(&tls.Config{ServerName: "unknown.test"}).Handshake() == nil {
		t.Error("the handshake succeeded")
	}
	a.WaitLog("nothing for 192.0.2.7:4000")

	c := dial(&tls.Config{RootCAs: a.roots, ServerName: "127.0.0.1", NextProtos: []string{"acme-tls/1"}})
	must.OK(t, c.Handshake())
	_, _ = io.WriteString(c, bareGet) // the server may have closed already
	if n, err := c.Read(make([]byte, 1)); n > 0 || strings.Contains(err.Error(), "timeout") {
		t.Errorf("a connection that is not HTTP's gave %d bytes and %v", n, err)
	}
}

func TestASlowGetCertificateHoldsUpNobodyAndOutlastsAReload(t *testing.T) {
	t.Parallel()
	a := newKeysApp(t, "worker_processes 1; http { server { listen {{addr}} ssl; } }")
	a.Start()
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{ServerName: "slow.test", InsecureSkipVerify: true}}}
	answered := make(chan error, 1)
	go func() { answered <- must.Err(harness.Fetch(client, http.MethodGet, "https://"+a.Addr, "")) }()
	must.Eventually(t, "the callback", func() bool { return a.Exists("hello.reached") })
	a.sessions()
	a.MustRun("reload")
	a.WriteFile("hello.open", nil, 0o644)
	must.OK(t, must.Receive(t, answered))
}
