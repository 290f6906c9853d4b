package proxy

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/workertest"
)

// A rig is a proxy in a worker. The zero value of each of its settings is the usual one.
type rig struct {
	server  string // directives of the server block
	timeout time.Duration
	roots   *x509.CertPool
	between func(fasthttp.RequestHandler) fasthttp.RequestHandler // in a cache's place

	t        *testing.T
	proxy    *Proxy
	url      string
	log      *must.Buffer
	draining chan struct{}
}

func (r rig) start(t *testing.T, upstream string) *rig {
	t.Helper()
	r.t, r.log, r.draining = t, new(must.Buffer), make(chan struct{})
	if r.timeout == 0 {
		r.timeout = 2 * must.Patience
	}
	r.url = workertest.Start(t, "http { server { listen 127.0.0.1:8080; "+r.server+" } }", func(w *worker.Worker) (err error) {
		if r.proxy, err = New(w, upstream, r.timeout); err != nil {
			return err
		}
		r.proxy.log, r.proxy.draining = slog.New(slog.NewTextHandler(r.log, nil)), r.draining
		r.proxy.drainSilence = time.Second
		if r.roots != nil {
			r.proxy.dialer.tls.RootCAs = r.roots
		}
		w.Use(r.proxy.Inbound)
		if r.between != nil {
			w.Use(r.between)
		}
		w.Use(func(fasthttp.RequestHandler) fasthttp.RequestHandler { return r.proxy.Serve })
		return nil
	}).URL
	return &r
}

// before starts the proxy before a handler of net/http's.
func (r rig) before(t *testing.T, h http.HandlerFunc) *rig {
	t.Helper()
	upstream := httptest.NewServer(h)
	t.Cleanup(upstream.Close)
	return r.start(t, upstream.URL)
}

// raw starts the proxy before a socket, whose connections the test takes with accept.
func (r rig) raw(t *testing.T) (_ *rig, accept func() *peer) {
	t.Helper()
	return r.listen(t, nil)
}

func (r rig) listen(t *testing.T, secure *tls.Config) (_ *rig, accept func() *peer) {
	t.Helper()
	l, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must.OK(t, err)
	t.Cleanup(func() { l.Close() })
	scheme := "http://"
	if secure != nil {
		scheme = "https://"
	}
	return r.start(t, scheme+l.Addr().String()), func() *peer {
		t.Helper()
		must.OK(t, l.SetDeadline(time.Now().Add(must.Patience)))
		c, err := l.Accept()
		must.OK(t, err)
		if secure != nil {
			c = tls.Server(c, secure)
		}
		return newPeer(t, c)
	}
}

// rawTLS is raw for an upstream that is https.
func (r rig) rawTLS(t *testing.T) (_ *rig, accept func() *peer) {
	t.Helper()
	donor := httptest.NewTLSServer(nil)
	donor.Close()
	r.roots = x509.NewCertPool()
	r.roots.AddCert(donor.Certificate())
	return r.listen(t, donor.TLS)
}

func overBothSchemes(t *testing.T, settings rig, test func(t *testing.T, r *rig, accept func() *peer)) {
	for name, start := range map[string]func(*testing.T) (*rig, func() *peer){"http": settings.raw, "https": settings.rawTLS} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r, accept := start(t)
			test(t, r, accept)
		})
	}
}

// send opens a client's connection and says text on it.
func (r *rig) send(text string) *peer {
	r.t.Helper()
	c, err := net.Dial("tcp", strings.TrimPrefix(r.url, "http://"))
	must.OK(r.t, err)
	p := newPeer(r.t, c)
	p.say(text)
	return p
}

// awaitNoLinks waits until no connection to the upstream is in use or idle.
func (r *rig) awaitNoLinks() {
	r.t.Helper()
	must.Eventually(r.t, "the proxy lets go of its connections", func() bool { return r.proxy.pool.ConnsCount() == 0 })
}

// A peer is a client or an upstream that the test plays byte by byte. In its texts, | stands for CRLF.
type peer struct {
	net.Conn
	t *testing.T
	r *bufio.Reader
}

const (
	get = "GET / HTTP/1.1|Host: a||"
	ok  = "HTTP/1.1 200 OK|Content-Length: 2||ok"
)

func newPeer(t *testing.T, c net.Conn) *peer {
	t.Cleanup(func() { c.Close() })
	must.OK(t, c.SetDeadline(time.Now().Add(must.Patience)))
	return &peer{c, t, bufio.NewReader(c)}
}

func (p *peer) say(text string) *peer {
	p.t.Helper()
	must.OK(p.t, must.Err(io.WriteString(p.Conn, strings.ReplaceAll(text, "|", crlf))))
	return p
}

func (p *peer) head() string {
	p.t.Helper()
	var head string
	for !strings.HasSuffix(head, "||") {
		line, err := p.r.ReadString('\n')
		must.OK(p.t, err)
		head += strings.ReplaceAll(line, crlf, "|")
	}
	return head
}

// asked reads a request's head.
func (p *peer) asked() *peer {
	p.t.Helper()
	p.head()
	return p
}

func (p *peer) hear(want string) {
	p.t.Helper()
	expect(p.t, p.r, strings.ReplaceAll(want, "|", crlf))
}

func expect(t *testing.T, r io.Reader, want string) {
	t.Helper()
	got := make([]byte, len(want))
	must.OK(t, must.Err(io.ReadFull(r, got)))
	must.Equal(t, string(got), want)
}

// rest reads until the connection is closed or reset.
func (p *peer) rest() string {
	p.t.Helper()
	rest, err := io.ReadAll(p.r)
	if timeout, ok := err.(net.Error); ok && timeout.Timeout() { //nolint:errorlint // it is the socket's own
		p.t.Fatalf("the connection is still open, after %.100q", rest)
	}
	return strings.ReplaceAll(string(rest), crlf, "|")
}

// open reads the head of an answer, and leaves its body to the caller.
func (p *peer) open() (status int, body io.Reader) {
	p.t.Helper()
	response, err := http.ReadResponse(p.r, nil) //nolint:bodyclose // the connection is closed
	must.OK(p.t, err)
	return response.StatusCode, response.Body
}

func (p *peer) answered(status int, phrases ...string) {
	p.t.Helper()
	got, body := p.open()
	text, err := io.ReadAll(body)
	must.OK(p.t, err)
	if got != status {
		p.t.Fatalf("got %d %q, want %d", got, text, status)
	}
	must.Say(p.t, string(text), phrases...)
}

func (p *peer) closeWrite() {
	p.t.Helper()
	must.OK(p.t, p.Conn.(interface{ CloseWrite() error }).CloseWrite())
}

func mustLack(t *testing.T, text string, phrases ...string) {
	t.Helper()
	for _, phrase := range phrases {
		if strings.Contains(strings.ToLower(text), strings.ToLower(phrase)) {
			t.Errorf("%q is in %q", phrase, text)
		}
	}
}

// http2Client speaks HTTP/2 without TLS.
func http2Client(t *testing.T) *http.Client {
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	t.Cleanup(transport.CloseIdleConnections)
	return &http.Client{Transport: transport, Timeout: must.Patience}
}
