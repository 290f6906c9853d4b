// Package proxy is the stock binary's reverse proxy: one fasthttp handler that passes each request to
// one upstream, over HTTP/1.1. It knows nothing of caching. A request passes these files in turn:
//
//	inbound.go   the middleware outside the cache, which takes out what the client may not say
//	proxy.go     the handler: it tries again where that is safe, and turns failures into statuses
//	link.go      a connection to the upstream, from the pool of fasthttp's client
//	exchange.go  one request and its answer on a link
//	request.go   the head that is sent, and upload.go a body that is large or still coming
//	answer.go    the head that comes back, and body.go a body that is still coming
//	tunnel.go    what follows a 101
//
// fasthttp's client pools the connections, and parses heads and chunks. Its Do is not used: that cannot be
// cancelled, reads nothing until it has sent the whole upload, has one deadline for a whole stream, closes
// the connection after a 101, and rewrites the target.
package proxy

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/worker"
)

// A Proxy passes requests to one upstream. [Proxy.Serve] must only get requests that have passed [Proxy.Inbound].
type Proxy struct {
	url    string
	host   string // for a request that names none
	dialer dialer
	pool   *fasthttp.HostClient
	realIP config.RealIP

	draining     <-chan struct{}
	drainSilence time.Duration

	log                  *slog.Logger
	failures, brokenOffs logs.Throttle
}

// New returns a proxy for the worker's unnamed server. timeout limits connecting, and each pause of the upstream's.
func New(w *worker.Worker, upstream string, timeout time.Duration) (*Proxy, error) {
	u, err := parseUpstream(upstream)
	if err != nil {
		return nil, err
	}
	p := &Proxy{url: u.Scheme + "://" + u.Host, host: u.Host, pool: newPool(), draining: w.Draining(), drainSilence: drainSilence, log: w.Log()}
	port := "80"
	if u.Scheme == "https" {
		port = "443"
		p.dialer.tls = &tls.Config{ServerName: u.Hostname(), NextProtos: []string{"http/1.1"}, ClientSessionCache: tls.NewLRUClientSessionCache(1)}
	}
	p.dialer.address, p.dialer.timeout = net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), port)), timeout
	for _, s := range config.FromContext(w.Context()).Servers {
		if s.Name == "" {
			p.realIP = s.RealIP
		}
	}
	w.OnExit(p.pool.CloseIdleConnections)
	return p, nil
}

// parseUpstream quotes nothing in its errors, since the text may hold a password.
func parseUpstream(text string) (*url.URL, error) {
	u, err := url.Parse(text)
	switch {
	case err != nil, u.Scheme != "http" && u.Scheme != "https", u.Hostname() == "":
		return nil, errors.New("it is not a URL like http://127.0.0.1:3000 or https://app.example.com")
	case u.User != nil:
		return nil, errors.New("remove the user and password from the URL: the upstream gets each client's own Authorization")
	case u.Path != "" && u.Path != "/", strings.ContainsAny(text, "?#"):
		return nil, errors.New("remove what follows the URL's host and port: the upstream gets each request's own path and query")
	}
	if port, err := strconv.ParseUint(cmp.Or(u.Port(), "80"), 10, 16); err != nil || port == 0 {
		return nil, errors.New("the URL's port is not from 1 to 65535")
	}
	return u, nil
}

// URL returns the upstream's scheme, host and port.
func (p *Proxy) URL() string { return p.url }

// Serve puts the upstream's answer in ctx.Response, or else a 502 or a 504.
//
// A body that has not all come is a stream. Its Read fails if the body breaks off, and its Close, which
// any goroutine may call, ends the upstream's request. So does the end of [worker.Context].
func (p *Proxy) Serve(ctx *fasthttp.RequestCtx) {
	wanted := worker.Context(ctx)
	repeatable := isIdempotent(ctx.Method()) && !isStreamed(&ctx.Request)
	maxIdle := maxIdleTime
	if !repeatable {
		maxIdle = maxIdleTimeForOneTry
	}
	err := p.try(wanted, ctx, maxIdle)
	if repeatable && errors.Is(err, errLinkWasClosed) && wanted.Err() == nil {
		err = p.try(wanted, ctx, 0)
	}
	if err != nil {
		p.fail(wanted, ctx, err)
	}
}

// isIdempotent is as in RFC 9110, section 9.2.2.
func isIdempotent(method []byte) bool {
	switch string(method) {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, http.MethodPut, http.MethodDelete:
		return true
	}
	return false
}

// statusClientLeft is nginx's, for the access log.
const statusClientLeft = 499

func (p *Proxy) fail(wanted context.Context, ctx *fasthttp.RequestCtx, err error) {
	status, text := http.StatusBadGateway, "the upstream failed"
	timeout, _ := errors.AsType[net.Error](err)
	switch {
	case errors.Is(err, errUpload):
		refuse(ctx, http.StatusBadRequest, errUpload.Error()) // the server has a better status if it knows the cause
		return
	case errors.Is(wanted.Err(), context.Canceled):
		refuse(ctx, statusClientLeft, "the client has left")
		ctx.SetConnectionClose()
		return
	case wanted.Err() != nil:
		err = wanted.Err()
		fallthrough
	case timeout != nil && timeout.Timeout():
		status, text = http.StatusGatewayTimeout, "the upstream did not answer in time"
	}
	p.report(&p.failures, text, string(ctx.Method()), string(ctx.URI().PathOriginal()), err)
	refuse(ctx, status, text)
}

func (p *Proxy) report(throttle *logs.Throttle, text, method, path string, err error) {
	if skipped, due := throttle.Admit(); due {
		p.log.Error(text, "upstream", p.url, "error", err, "method", method, "path", path, "skipped", skipped)
	}
}

func refuse(ctx *fasthttp.RequestCtx, status int, why string) {
	ctx.Error(fmt.Sprintf("%d %s\n", status, why), status)
}
