package httpcache

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/protocol/httprules"
	"github.com/prong/prong/mlcache"
)

// request is what an adaptor tells of one. Its headers are as they came, whatever the handler does to them.
type request interface {
	httprules.Request
	method() string
	hasBody() bool
	// context ends when the client leaves.
	context() context.Context
	// copy returns a function that takes a fetch through the handler, with a copy of the request and no client.
	copy() func(*fetch)
}

// begin returns the reply to a request, or else the fetch by which the handler is to be asked.
// url is the request's key, or "" if it has none, and may lie in memory that is reused after the call.
func (c *Cache) begin(url string, r request) (reply, *fetch) {
	if why := whyNotCached(url, r); why != "" {
		return reply{}, &fetch{cache: c, url: strings.Clone(url), why: why, isUnsafe: !httprules.IsSafe(r.method())}
	}
	at := c.find(url, r)
	if at.page != nil && at.state == fresh && c.rules.block.RefreshAhead == 0 {
		return storedReply(at.page, hit, r), nil
	}
	m := miss{cache: c, url: strings.Clone(url), request: r}
	at.key = strings.Clone(at.key)
	for tries := 1; ; tries++ {
		if a, f := m.try(at); a.status != 0 || f != nil {
			return a, f
		}
		if at = c.find(m.url, r); tries > slotsTried { // others keep taking its place, so it goes without one
			at.key = ""
		}
	}
}

// whyNotCached returns the word of Cache-Status for a request that goes past the cache, or "".
func whyNotCached(url string, r request) string {
	if method := r.method(); method != http.MethodGet && method != http.MethodHead {
		return "method"
	}
	for _, name := range [...]string{"Upgrade", "If-Match", "If-Unmodified-Since"} {
		if _, found := r.Header(name); found {
			return "bypass"
		}
	}
	if url == "" || r.hasBody() {
		return "bypass"
	}
	return ""
}

// A miss is a request that has more to do than to send a fresh page.
type miss struct {
	cache   *Cache
	url     string
	request request

	hasWaitedEnough bool // for others' loads
	hasTriedSoftly  bool // it has waited for a refresh under soft_timeout
}

// try returns a reply or a fetch. With neither, the request's place has to be looked for again.
func (m *miss) try(at place) (reply, *fetch) {
	c, r := m.cache, m.request
	if at.page != nil {
		if how, isServed := m.serve(at); isServed {
			return storedReply(at.page, how, r), nil
		}
	}
	asked, _ := r.Header("Cache-Control")
	control := httprules.ParseControl(asked)
	if control.OnlyIfCached {
		return errorReply(http.StatusGatewayTimeout, "not-cached"), nil
	}
	f := &fetch{cache: c, url: m.url, key: at.key, why: whyFetched(at)}
	if at.key == "" || control.NoStore || r.method() == http.MethodHead {
		return reply{}, f
	}
	f.ctx = r.context()
	f.hasStandIn = at.page != nil && at.overdue < c.rules.ifError(at.page)
	var opts []mlcache.CallOption
	if f.hasStandIn {
		opts = append(opts, mlcache.ResurrectTTL(max(c.rules.block.ResurrectTTL, time.Nanosecond)))
	}
	if limit := c.rules.block.SoftTimeout; f.hasStandIn && limit > 0 && !m.hasTriedSoftly {
		m.hasTriedSoftly = true
		var l lookup
		l.page, l.level, l.err = c.pages.Get(context.Background(), at.key, c.refresher(m.url, r), append(opts, mlcache.SoftTimeout(limit))...)
		return m.take(l), nil
	}
	return m.load(f, at.page != nil, opts)
}

// serve reports whether a page may be sent as it is, and starts its refresh if that is due.
func (m *miss) serve(at place) (_ result, isServed bool) {
	c, p := m.cache, at.page
	refresh := func(when mlcache.CallOption) { // the page in hand is served, whatever this finds
		_, _, _ = c.pages.Get(context.Background(), at.key, c.refresher(m.url, m.request), when)
	}
	switch ahead := c.rules.block.RefreshAhead; {
	case at.key == "":
		return hit, at.state == fresh
	case at.state == fresh:
		if ahead > 0 && p.Lifetime-p.Age() <= ahead+c.rules.block.Jitter {
			refresh(mlcache.RefreshAhead(ahead))
		}
		return hit, true
	case at.state == resurrected:
		return stale, true
	case at.overdue < c.rules.whileRevalidating(p):
		refresh(mlcache.StaleWhileRevalidate(httprules.Longest))
		return stale, true
	}
	return stale, false
}

func whyFetched(at place) string {
	switch {
	case at.page != nil:
		return "stale"
	case at.isOther:
		return "vary-miss"
	}
	return "uri-miss"
}

// load waits for another's load of the key, or gives the fetch the claim.
func (m *miss) load(f *fetch, hasPage bool, opts []mlcache.CallOption) (reply, *fetch) {
	c, before := m.cache, m.cache.marks.of(f.key)
	f.audience = audienceOf(m.request)
	isMarked := before.audience >= f.audience // the last answer to such a request could not be shared
	if isMarked && before.count == settledAt && !hasPage {
		f.settled = before
		return reply{}, f
	}
	isAlone := isMarked || m.hasWaitedEnough
	if isAlone {
		opts = append(opts, cacheopt.Alone())
	}
	cl, l := c.acquire(f.ctx, f.key, opts)
	switch {
	case cl != nil:
		// If the load that this request waited for was private only because of its credentials, the
		// requests without any are still a crowd.
		if !isAlone && before.audience == nobody && f.audience == everyone && c.marks.of(f.key).audience == withCredentials {
			cl.end(loadResult{})
			return reply{}, nil
		}
		f.claim, f.asksWhole = cl, !isMarked
		return reply{}, f
	case l.err == nil:
		return m.take(l), nil
	case f.ctx.Err() != nil:
		return errorReply(http.StatusServiceUnavailable, "gave-up"), nil
	case isAlone:
		return reply{}, f
	}
	m.hasWaitedEnough = true
	return reply{}, nil
}

// take returns the reply that a lookup gives the request, if it gives one.
func (m *miss) take(l lookup) reply {
	if l.err != nil || !httprules.Suits(l.page, m.request) {
		return reply{}
	}
	if l.level == mlcache.Stale {
		return storedReply(l.page, stale, m.request)
	}
	a := storedReply(l.page, hit, m.request)
	if l.level == mlcache.L3 { // its copy has asked the handler
		a.report = report{missed, cacheName + "; fwd=stale"}
	}
	return a
}
