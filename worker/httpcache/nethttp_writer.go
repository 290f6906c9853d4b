package httpcache

import (
	"bufio"
	"context"
	"io"
	"maps"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/internal/protocol/httprules"
)

// An interceptor is the ResponseWriter of a net/http handler behind the cache. It has a header of its
// own, so that the client's stays as the middleware outside has left it until the answer is relayed.
type interceptor struct {
	exchange    *httpExchange
	fetch       *fetch
	header      http.Header
	stopHandler context.CancelFunc // nil without a claim
	step        step

	// These are for the step collect.
	atHead     http.Header
	follow     *time.Timer // nil until the handler flushes
	followDone chan any    // closed once the client has had all of the collection, after any panic of its writer

	dropped    int // bytes of the body, for the step replace
	isHijacked bool
}

// call runs the handler, and returns the reply that takes the place of its answer, if one does.
func (w *interceptor) call(next http.Handler, r *http.Request) (a reply) {
	hasReturned := false
	defer func() {
		if !hasReturned && w.breakOff() {
			a = w.replyAfter(recover())
		}
	}()
	next.ServeHTTP(w, r)
	hasReturned = true
	return w.finish()
}

// breakOff ends the answer of a handler that is panicking, and reports whether a reply might yet take its place.
// If not, the panic goes on to the server untouched.
func (w *interceptor) breakOff() (mayReply bool) {
	hasBegun := w.step == relay || w.step == collect && w.endCollection(errNoAnswer)
	return w.isUnwanted() || !hasBegun && w.fetch.hasStandIn
}

// replyAfter covers a handler's abort, with which httputil.ReverseProxy reports a broken body. Any other
// panic goes on. The cause is nil for a Goexit.
func (w *interceptor) replyAfter(cause any) reply {
	isAbort := cause == http.ErrAbortHandler //nolint:errorlint // net/http compares it so
	if isCovered := isAbort && (w.isUnwanted() || w.fetch.fail(errNoAnswer)); cause != nil && !isCovered {
		panic(cause)
	}
	return w.fetch.reply
}

// isUnwanted reports whether no client is to get the handler's answer.
func (w *interceptor) isUnwanted() bool {
	return w.fetch.isUnattended || w.step == replace || w.step == again
}

// finish ends the answer of a handler that has returned.
func (w *interceptor) finish() reply {
	if w.step == undecided {
		w.stepAside()
	}
	if w.step == collect && w.hasTrailers() {
		w.passOn()
	}
	switch {
	case w.step == collect:
		if isFollowed := w.endCollection(io.EOF); !isFollowed {
			return w.fetch.body.reply()
		}
		if !w.fetch.body.isWhole() {
			panic(http.ErrAbortHandler) // the client has had a part
		}
	case w.step == relay && !w.isHijacked:
		w.copyTrailers()
	}
	return w.fetch.reply
}

// stepAside follows a handler that has written nothing. That need not mean an empty 200: routers such as echo
// write a handler's error afterwards, to either writer. So nothing is stored, and no status is sent.
func (w *interceptor) stepAside() {
	w.fetch.release(http.StatusOK)
	w.step = w.fetch.onHead(head{status: http.StatusOK, header: httppage.HeaderOf(w.header)})
	w.setHead(w.header, w.fetch.report(passed, 0))
	w.header = w.exchange.w.Header()
}

func (w *interceptor) Header() http.Header { return w.header }

func (w *interceptor) WriteHeader(status int) {
	client := w.exchange.w
	switch {
	case w.step == relay:
		client.WriteHeader(status) // which logs the mistake
	case w.step == collect && status >= http.StatusBadRequest && status != w.fetch.body.head.status && w.fetch.body.end == nil:
		w.passOn() // the handler has failed halfway, too late to tell its client
	case w.step != undecided:
	case status >= 100 && status < 200 && status != http.StatusSwitchingProtocols:
		outer := client.Header().Clone()
		setHeader(client.Header(), w.header)
		client.WriteHeader(status)
		setHeader(client.Header(), outer)
	default:
		w.decide(status)
	}
}

func (w *interceptor) decide(status int) {
	h := head{status: status, header: httppage.HeaderOf(w.header), outer: httppage.HeaderOf(w.exchange.w.Header()), length: -1}
	if n, err := strconv.ParseUint(w.header.Get("Content-Length"), 10, strconv.IntSize-1); err == nil {
		h.length = int(n)
	}
	if status == http.StatusNoContent {
		h.length = 0
	}
	_, hasType := w.header["Content-Type"]
	h.sniffs = !hasType && w.header.Get("Content-Encoding") == ""
	switch w.step = w.fetch.onHead(h); {
	case w.step == relay:
		w.sendHead(status, w.header, w.fetch.report(passed, 0))
	case w.step == collect:
		w.atHead = w.header.Clone()
	case w.step == again || w.fetch.isUnattended:
		w.stopHandler()
	}
}

func (w *interceptor) commit() {
	if w.step == undecided {
		w.decide(http.StatusOK)
	}
}

func setHeader(to, from http.Header) {
	clear(to)
	maps.Copy(to, from)
}

func (w *interceptor) sendHead(status int, header http.Header, how report) {
	w.setHead(header, how)
	w.exchange.w.WriteHeader(status)
}

func (w *interceptor) setHead(header http.Header, how report) {
	x := w.exchange
	if w.fetch.isUnattended {
		w.stopHandler()
		return
	}
	h := x.w.Header()
	setHeader(h, header)
	for _, name := range httprules.TagHeaders {
		delete(h, name)
	}
	h[cacheStatus] = append(slices.Clip(h[cacheStatus]), how.text)
	x.cache.count(x.r.Context(), how.result)
}

func (w *interceptor) hasTrailers() bool {
	for name := range w.header {
		if strings.HasPrefix(name, http.TrailerPrefix) {
			return true
		}
	}
	return false
}

func (w *interceptor) copyTrailers() {
	declared := strings.FieldsFunc(strings.Join(w.header["Trailer"], ","), func(r rune) bool { return r == ',' || r == ' ' })
	for name, values := range w.header {
		if strings.HasPrefix(name, http.TrailerPrefix) || (httppage.Field{Name: name}).IsOneOf(declared) {
			w.exchange.w.Header()[name] = values
		}
	}
}

func (w *interceptor) Write(p []byte) (int, error) {
	switch w.commit(); {
	case w.step == relay:
	case w.step == again || w.step == replace:
		return w.drop(p)
	case len(p) == 0:
		return 0, nil
	case w.fetch.body.head.status == http.StatusNoContent:
		return 0, http.ErrBodyNotAllowed
	case w.fetch.body.add(p) == nil:
		return len(p), nil
	case !w.fetch.body.isTooLarge():
		return 0, http.ErrContentLength
	default:
		w.passOn()
	}
	return w.exchange.w.Write(p)
}

// drop takes a piece of a body that nobody wants. A handler may finish a small body in peace, but the
// client's reply does not wait for a large one.
func (w *interceptor) drop(p []byte) (int, error) {
	if w.dropped += len(p); w.step == replace && !w.fetch.isUnattended && w.dropped <= smallBody {
		return len(p), nil
	}
	w.stopHandler()
	return 0, io.ErrClosedPipe
}

// passOn gives up storing the answer, sends what has been collected, and goes on with the step relay.
func (w *interceptor) passOn() {
	f := w.fetch
	f.release(f.body.head.status)
	if !w.endCollection(errTooLarge) {
		w.sendCollected(f.report(passed, 0))
	}
	w.step, f.body = relay, nil
}

// endCollection reports whether the client has followed, and so has had all that was collected.
func (w *interceptor) endCollection(end error) (isFollowed bool) {
	w.fetch.body.finish(end)
	if w.follow == nil || w.follow.Stop() {
		w.follow = nil
		return false
	}
	if cause := <-w.followDone; cause != nil {
		panic(cause) // here the server recovers from it
	}
	return true
}

func (w *interceptor) sendCollected(how report) {
	body := w.fetch.body
	status := body.head.status
	if body.wholeRange != "" {
		status = http.StatusPartialContent
		w.atHead.Set("Content-Range", body.wholeRange)
	}
	w.sendHead(status, w.atHead, how)
	_, _ = io.Copy(flushing{w.exchange.w}, &follower{from: body}) // the collection has its own error, and a client's comes again
}

type flushing struct{ http.ResponseWriter }

func (w flushing) Write(p []byte) (int, error) {
	n, err := w.ResponseWriter.Write(p)
	_ = http.NewResponseController(w.ResponseWriter).Flush() // the next write meets the same error
	return n, err
}

func (w *interceptor) Flush() { _ = w.FlushError() } // the next write meets the same error

func (w *interceptor) FlushError() error {
	w.commit()
	if w.step == relay {
		return http.NewResponseController(w.exchange.w).Flush()
	}
	if body := w.fetch.body; w.step == collect && body.mayFollow && w.follow == nil {
		w.followDone = make(chan any, 1)
		w.follow = time.AfterFunc(followAfter, func() {
			defer close(w.followDone)
			defer func() { w.followDone <- recover() }()
			w.sendCollected(body.followed)
		})
	}
	return nil
}

func (w *interceptor) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	if w.step == collect {
		w.passOn()
	}
	conn, buffers, err := http.NewResponseController(w.exchange.w).Hijack()
	if err == nil && w.step != relay {
		w.fetch.release(http.StatusSwitchingProtocols)
		w.fetch.reply, w.step = reply{}, relay
		w.exchange.cache.count(w.exchange.r.Context(), passed)
	}
	w.isHijacked = err == nil
	return conn, buffers, err
}

// CloseNotify is deprecated, but gin and others assume it without asking.
func (w *interceptor) CloseNotify() <-chan bool {
	left := make(chan bool, 1)
	context.AfterFunc(w.exchange.r.Context(), func() { left <- true })
	return left
}

// Unwrap lets an http.ResponseController set the client's deadlines.
func (w *interceptor) Unwrap() http.ResponseWriter { return w.exchange.w }
