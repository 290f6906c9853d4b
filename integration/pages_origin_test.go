//go:build linux && !prong_portable

package integration

import (
	"bytes"
	"cmp"
	"compress/gzip"
	"fmt"
	"hash/crc32"
	"io"
	"maps"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// This file is the origin of TestResponseCacheUnderChaos. Each of its answers has a number in X-Answer,
// under which the origin keeps what it was asked and what it meant. A 304 has a new number.

// A pagePolicy is a way to answer, and what that allows a shared cache.
type pagePolicy struct {
	control, vary string
	status        int    // 0: 200
	validator     string // "Etag", "Last-Modified" or none

	byUser, byLanguage, byCoding bool // what the body depends on

	// With no lifetime, an answer is only for the request that it was made for.
	lifetime, whileRevalidating, ifError time.Duration
}

var pagePolicies = []pagePolicy{
	{control: "public, max-age=1", validator: "Etag", lifetime: time.Second},
	{control: "public, max-age=1, stale-while-revalidate=2", vary: "Accept-Language", byLanguage: true, validator: "Etag", lifetime: time.Second, whileRevalidating: 2 * time.Second},
	{control: "public, max-age=1, stale-if-error=2", vary: "Accept-Encoding", byCoding: true, validator: "Etag", lifetime: time.Second, ifError: 2 * time.Second},
	{control: "public, max-age=0, stale-if-error=1", validator: "Etag", ifError: time.Second},
	{control: "max-age=1, stale-while-revalidate=1, stale-if-error=2", vary: "Cookie", byUser: true, validator: "Last-Modified", lifetime: time.Second, whileRevalidating: time.Second, ifError: 2 * time.Second},
	{control: "max-age=1, must-revalidate, stale-if-error=60", byUser: true, validator: "Last-Modified", lifetime: time.Second},
	{control: "public, max-age=0, must-revalidate, stale-if-error=60", validator: "Etag"},
	{control: "public, no-cache", validator: "Etag"},
	{control: "private, max-age=600", byUser: true, validator: "Etag"},
	{control: "no-store", byUser: true},
	{byUser: true, validator: "Etag"},
	// Only an invalidation ends the pages from here on. The first two are always being loaded, so it meets those loads.
	{control: "public, max-age=0, stale-while-revalidate=600", vary: "Accept-Language", byLanguage: true, validator: "Etag", whileRevalidating: 600 * time.Second},
	{control: "public, max-age=0, stale-if-error=600", vary: "Accept-Language", byLanguage: true, validator: "Etag", ifError: 600 * time.Second},
	{control: "public, max-age=600", validator: "Etag", lifetime: 600 * time.Second},
	{control: "public, max-age=600", status: http.StatusNotFound, lifetime: 600 * time.Second},
	{control: "max-age=600", byUser: true, validator: "Etag", lifetime: 600 * time.Second},
	{control: "max-age=600", vary: "Cookie, Authorization", byUser: true, validator: "Etag", lifetime: 600 * time.Second},
	{control: "s-maxage=600", vary: "Accept-Language, Accept-Encoding", byLanguage: true, byCoding: true, validator: "Etag", lifetime: 600 * time.Second},
}

// A visitor is what a request says of its client.
type visitor struct{ cookie, authorization, language, codings string }

func visitorOf(h http.Header) visitor {
	return visitor{h.Get("Cookie"), h.Get("Authorization"), h.Get("Accept-Language"), h.Get("Accept-Encoding")}
}

var (
	codingsWithGzip = []string{"gzip", "gzip, deflate, br", "br;q=1, gzip;q=0.5"}
	codingsWithout  = []string{"", "identity", "br", "gzip;q=0, deflate"}
)

// An edition is what a URL has for a while.
type edition struct {
	pagePolicy
	url          string
	number, size int
}

// nameFor is equal for two visitors if they are to get the same bytes. It is the body's first line.
func (e *edition) nameFor(v visitor) string {
	name := fmt.Sprint(e.url, "|edition=", e.number)
	if e.byUser {
		name += "|user=" + strings.ReplaceAll(v.cookie+v.authorization, " ", "_")
	}
	if e.byLanguage {
		name += "|language=" + v.language
	}
	if e.isCompressedFor(v) {
		name += "|gzip"
	}
	return name
}

func (e *edition) isCompressedFor(v visitor) bool {
	return e.byCoding && slices.Contains(codingsWithGzip, v.codings)
}

func (e *edition) etagFor(v visitor) string { return `"` + e.nameFor(v) + `"` }
func (e *edition) modified() time.Time      { return time.Unix(1e9+int64(e.number), 0) }

var (
	pageNoise = sync.OnceValue(func() []byte {
		noise := make([]byte, 1<<20)
		_, _ = rand.NewChaCha8([32]byte{}).Read(noise) // it cannot fail
		return noise
	})
	compressors = sync.Pool{New: func() any {
		w, _ := gzip.NewWriterLevel(nil, gzip.BestSpeed) // the level is valid
		return w
	}}
)

func (e *edition) bodyFor(v visitor) []byte {
	name := []byte(e.nameFor(v) + "\n")
	body := append(name, pageNoise()[crc32.ChecksumIEEE(name)%(1<<19):][:e.size]...)
	if !e.isCompressedFor(v) {
		return body
	}
	var compressed bytes.Buffer
	w := compressors.Get().(*gzip.Writer)
	defer compressors.Put(w)
	w.Reset(&compressed)
	_, _ = w.Write(body) // a Buffer does not fail
	w.Close()
	return compressed.Bytes()
}

// A pageURL is one of the origin's. Some differ only in their host, or in their query.
type pageURL struct {
	host, target, tag string
	shifts            bool // each edition has a policy of its own
	current           atomic.Pointer[edition]
	lastFailure       atomic.Pointer[time.Time]
}

func (u *pageURL) String() string { return "http://" + u.host + u.target }

// change gives the URL a new edition. The fronts store bodies of up to 300 KiB, and stream those above 256 KiB.
func (u *pageURL) change(r *rand.Rand) {
	e := *u.current.Load()
	e.number, e.size = e.number+1, r.IntN(6000)
	if u.shifts {
		e.pagePolicy = oneOf(r, pagePolicies...)
		e.size += oneOf(r, 0, 0, 0, 0, 40<<10, 270<<10, 320<<10)
	}
	u.current.Store(&e)
}

func oneOf[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

// An originCall is what the origin knows of one of its answers.
type originCall struct {
	*edition
	visitor visitor
	request string // its X-Request
	fault   string
	began   time.Time
	ended   atomic.Pointer[time.Time]
}

// A request names in X-Fault how the origin is to misbehave, so the clients' seeds choose that too.
var (
	originFailures = []string{"503", "500", "reset", "cut with a length", "cut in chunks", "cut by a reset"}
	originQuirks   = []string{"slow head", "slow head", "slow body", "chunks", "chunks"}
)

// verySlowBody outlasts the time for which the cache holds a body back from its client.
const verySlowBody = "very slow body"

type chaosOrigin struct {
	urls  []*pageURL
	calls sync.Map // of *originCall, by X-Answer
	count atomic.Int64
}

func newChaosOrigin(r *rand.Rand) *chaosOrigin {
	o := new(chaosOrigin)
	const shifting = 5
	for i := range len(pagePolicies) + shifting {
		u := &pageURL{host: fmt.Sprintf("site%d.test", i%2), target: fmt.Sprintf("/page%d?q=%d", i/4, i/2%2), tag: fmt.Sprint("tag", i/2), shifts: i >= len(pagePolicies)}
		u.current.Store(&edition{pagePolicy: pagePolicies[i%len(pagePolicies)], url: u.String()})
		u.change(r)
		o.urls = append(o.urls, u)
	}
	return o
}

func (o *chaosOrigin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		if to := r.Header.Get("X-Argument"); to != "" {
			w.Header().Set("Location", to)
		}
		w.WriteHeader(http.StatusNoContent)
		return
	}
	i := slices.IndexFunc(o.urls, func(u *pageURL) bool { return u.host == r.Host && u.target == r.RequestURI })
	if i < 0 {
		w.WriteHeader(http.StatusTeapot) // which no client accepts
		return
	}
	u, number := o.urls[i], strconv.FormatInt(o.count.Add(1), 10)
	call := &originCall{began: time.Now(), edition: u.current.Load(), visitor: visitorOf(r.Header), request: r.Header.Get("X-Request"), fault: r.Header.Get("X-Fault")}
	o.calls.Store(number, call)
	defer func() { call.ended.Store(new(time.Now())) }()
	if slices.Contains(originFailures, call.fault) {
		u.lastFailure.Store(&call.began)
	}

	answer := httptest.NewRecorder()
	answer.Header().Set("X-Answer", number)
	answer.Header().Set("Set-Cookie", "request="+call.request)
	if status, err := strconv.Atoi(call.fault); err == nil {
		answer.WriteHeader(status)
	} else {
		answer.Header().Set("Cache-Tag", "all, "+u.tag)
		call.compose(answer, r)
	}
	if answer.Code == http.StatusNotModified && call.fault == "" { // it need not repeat them
		answer.Header().Del("Cache-Tag")
	}
	call.deliver(w, r, answer)
}

// compose leaves ranges and conditions to net/http.
func (c *originCall) compose(w http.ResponseWriter, r *http.Request) {
	h := w.Header()
	h.Set("Content-Type", "application/octet-stream")
	if c.control != "" {
		h.Set("Cache-Control", c.control)
	}
	if c.vary != "" {
		h.Set("Vary", c.vary)
	}
	if c.isCompressedFor(c.visitor) {
		h.Set("Content-Encoding", "gzip")
	}
	var modified time.Time
	switch c.validator {
	case "Etag":
		h.Set("Etag", c.etagFor(c.visitor))
	case "Last-Modified":
		modified = c.modified()
	}
	if body := c.bodyFor(c.visitor); c.status == 0 {
		http.ServeContent(w, r, "", modified, bytes.NewReader(body))
	} else {
		w.WriteHeader(c.status)
		_, _ = w.Write(body) // a recorder does not fail
	}
}

// deliver sends an answer with the call's fault. A failed write means that the front has left.
func (c *originCall) deliver(w http.ResponseWriter, r *http.Request, answer *httptest.ResponseRecorder) {
	body, control := answer.Body.Bytes(), http.NewResponseController(w)
	first, rest := body[:len(body)/2], body[len(body)/2:]
	maps.Copy(w.Header(), answer.Header())
	if c.fault == "chunks" || c.fault == "cut in chunks" || c.fault == "cut by a reset" {
		w.Header().Del("Content-Length")
	} else if len(body) > 0 {
		w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	}
	switch c.fault {
	case "cut with a length", "cut in chunks": // an answer without a body is whole all the same, and the cut must not meet the next request
		w.Header().Set("Connection", "close")
	case "slow head":
		time.Sleep(30 * time.Millisecond)
	case "reset", "cut by a reset":
		conn, _, err := control.Hijack()
		if err != nil {
			panic(err)
		}
		if c.fault != "reset" { // a body that only the connection's end delimits
			var text bytes.Buffer
			_ = w.Header().Write(&text)
			fmt.Fprintf(conn, "HTTP/1.1 %d \r\nConnection: close\r\n%s\r\n%s", answer.Code, &text, first)
			time.Sleep(5 * time.Millisecond)
		}
		_ = conn.(*net.TCPConn).SetLinger(0)
		conn.Close()
		return
	}
	w.WriteHeader(answer.Code)
	_, _ = w.Write(first)
	if c.fault != "" && r.Method != http.MethodHead {
		_ = control.Flush()
	}
	if strings.HasPrefix(c.fault, "cut") {
		panic(http.ErrAbortHandler)
	}
	if len(rest) > 0 {
		time.Sleep(map[string]time.Duration{"slow body": 30 * time.Millisecond, verySlowBody: 600 * time.Millisecond}[c.fault])
		_, _ = io.Copy(w, bytes.NewReader(rest))
	}
}

func (c *originCall) String() string {
	return fmt.Sprintf("%s with %q, made at %s for request %s of %+v, with %s",
		c.nameFor(c.visitor), c.control, c.began.Format(time.StampMicro), c.request, c.visitor, cmp.Or(c.fault, "no fault"))
}
