//go:build linux && !prong_portable

package main

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os/exec"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

// Where pebble takes each step of an order.
const (
	accountPath   = "/sign-me-up"
	newOrderPath  = "/order-plz"
	challengePath = "/chalZ/"
	finalizePath  = "/finalize-order/"
	downloadPath  = "/certZ/"
)

// pebble is a real CA that validates its challenges, with a DNS server of its own in which every
// name is 127.0.0.1. The app reaches it through a proxy, at which a test can hold requests.
type pebble struct {
	*harness.Process
	t        *testing.T
	url      string
	dnsAdmin string
	roots    *x509.CertPool
	proxy    http.Handler

	mu    sync.Mutex
	gates map[string]chan heldRequest // by the start of a path
}

// A heldRequest waits until the test passes it on, or its sender leaves.
type heldRequest struct {
	send func() // gives pebble the request, but keeps the answer from the app
	pass func()
}

// newExample returns the example, not yet started, and a CA whose certificates last for so many seconds.
func newExample(t *testing.T, seconds int, names string) (*harness.Server, *pebble) {
	t.Helper()
	caBin, dnsBin := harness.Tool(t, "pebble"), harness.Tool(t, "pebble-challtestsrv")
	s := harness.New(t, harness.Build(t, "cmd/examples/acme"), exampleConf(t, names))
	ca := &pebble{t: t, dnsAdmin: harness.FreeAddr(t), roots: x509.NewCertPool(), gates: map[string]chan heldRequest{}}

	dns := harness.FreeAddr(t)
	harness.Spawn(t, exec.Command(dnsBin, "-dns01", dns, "-management", ca.dnsAdmin,
		"-http01=", "-https01=", "-tlsalpn01=", "-defaultIPv4=127.0.0.1", "-defaultIPv6="))

	// This is the certificates' OCSP responder, and the app's proxy for every host but this one.
	elsewhere := httptest.NewServer(http.HandlerFunc(func(rw http.ResponseWriter, r *http.Request) {
		t.Errorf("a request went elsewhere than to the CA: %s %s", r.Method, r.URL)
		rw.WriteHeader(http.StatusForbidden)
	}))
	t.Cleanup(elsewhere.Close)

	addr, admin, trusted := harness.FreeAddr(t), harness.FreeAddr(t), x509.NewCertPool()
	s.WriteCertificate("pebble", trusted)
	_, port, _ := net.SplitHostPort(s.Addr)
	conf, err := json.Marshal(map[string]any{"pebble": map[string]any{
		"listenAddress": addr, "managementListenAddress": admin, "certificate": "cert.pem", "privateKey": "key.pem",
		"tlsPort": json.Number(port), "httpPort": harness.FreePort(t), "ocspResponderURL": elsewhere.URL,
		"certificateValidityPeriod": seconds,
	}})
	must.OK(t, err)
	cmd := exec.Command(caBin, "-strict", "-dnsserver", dns, "-config", s.WriteFile("pebble.json", conf, 0o644))
	cmd.Dir, cmd.Env = s.Dir, []string{"PEBBLE_VA_NOSLEEP=1", "PEBBLE_AUTHZREUSE=0", "PEBBLE_WFE_NONCEREJECT=0"}
	ca.Process = harness.Spawn(t, cmd)
	must.Eventually(t, "pebble's start", func() bool {
		return harness.Listening(addr) && harness.Listening(admin) && harness.Listening(dns) && harness.Listening(ca.dnsAdmin)
	})

	transport := &http.Transport{TLSClientConfig: &tls.Config{RootCAs: trusted}}
	t.Cleanup(transport.CloseIdleConnections)
	root, err := harness.Fetch(&http.Client{Transport: transport}, "GET", "https://"+admin+"/roots/0", "")
	must.OK(t, err)
	must.Equal(t, ca.roots.AppendCertsFromPEM([]byte(root.Body)), true)

	proxy := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "https", Host: addr})
	proxy.Transport, ca.proxy = transport, proxy
	front := httptest.NewTLSServer(ca)
	t.Cleanup(front.Close)
	ca.url = front.URL + "/dir"
	frontPEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: front.Certificate().Raw})
	s.Env = []string{"ACME_CA=" + ca.url, "SSL_CERT_FILE=" + s.WriteFile("front.pem", frontPEM, 0o644),
		"HTTP_PROXY=" + elsewhere.URL, "HTTPS_PROXY=" + elsewhere.URL, "NO_PROXY=", "no_proxy="}
	return s, ca
}

func exampleConf(t *testing.T, names string) string {
	return strings.NewReplacer("${LISTEN:-127.0.0.1:8443}", "{{addr}}", "${ACME_NAMES:-}", strconv.Quote(names)).
		Replace(must.Read(t, "prong.conf"))
}

// hold sends the requests for a path to the channel, until open is called.
func (ca *pebble) hold(path string) <-chan heldRequest {
	ca.mu.Lock()
	defer ca.mu.Unlock()
	ca.gates[path] = make(chan heldRequest, 100)
	return ca.gates[path]
}

// open lets later requests through. Those that are held stay so.
func (ca *pebble) open(path string) {
	ca.mu.Lock()
	defer ca.mu.Unlock()
	delete(ca.gates, path)
}

func (ca *pebble) gate(path string) chan heldRequest {
	ca.mu.Lock()
	defer ca.mu.Unlock()
	for start, gate := range ca.gates {
		if strings.HasPrefix(path, start) {
			return gate
		}
	}
	return nil
}

func (ca *pebble) ServeHTTP(rw http.ResponseWriter, r *http.Request) {
	gate := ca.gate(r.URL.Path)
	if gate == nil {
		ca.proxy.ServeHTTP(rw, r)
		return
	}
	body, err := io.ReadAll(r.Body) // only then does net/http notice that a sender leaves
	if err != nil {
		return
	}
	forward := func(rw http.ResponseWriter) {
		r.Body = io.NopCloser(bytes.NewReader(body))
		ca.proxy.ServeHTTP(rw, r)
	}
	passed := make(chan struct{})
	gate <- heldRequest{
		send: func() { forward(httptest.NewRecorder()) },
		pass: func() { close(passed) },
	}
	select {
	case <-passed:
		forward(rw)
	case <-r.Context().Done():
	}
}

// breakDNS has the lookups of a name fail, until mend is called.
func (ca *pebble) breakDNS(name string) (mend func()) {
	post := func(path string) {
		got, err := harness.Fetch(nil, "POST", "http://"+ca.dnsAdmin+path, fmt.Sprintf(`{"host": %q}`, name))
		must.OK(ca.t, err)
		must.Equal(ca.t, got.Status, http.StatusOK)
	}
	post("/set-servfail")
	return func() { post("/clear-servfail") }
}

var issuedLine = regexp.MustCompile(`Issued certificate serial 0*(\w+)`)

// serial waits for the CA's nth certificate, counting from 1.
func (ca *pebble) serial(n int) string {
	ca.t.Helper()
	var found [][]string
	must.Eventually(ca.t, fmt.Sprint("certificate ", n), func() bool {
		found = issuedLine.FindAllStringSubmatch(ca.Log(), -1)
		return len(found) >= n
	})
	return found[n-1][1]
}

// made checks, by the CA's own log, all that it has made.
func (ca *pebble) made(accounts, orders, certificates int) {
	ca.t.Helper()
	log := ca.Log()
	got := [3]int{strings.Count(log, "accounts in memory"), strings.Count(log, "Added order"), strings.Count(log, "Issued certificate")}
	if want := [3]int{accounts, orders, certificates}; got != want {
		ca.t.Fatalf("the CA has made %v accounts, orders and certificates, want %v", got, want)
	}
}
