package main

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/internal/protocol/httprules"
)

const (
	cacheControl = "Cache-Control"
	cdnControl   = "Cdn-Cache-Control"

	// guessedLifetime is for an answer that gives no lifetime, behind a redirect that gives one.
	guessedLifetime = 30 * time.Second
	// maxControl bounds the Cache-Control that is kept with a body.
	maxControl = 1024
)

// A chain is an origin's answer for a key, with the redirects that led to it. Package httprules judges each
// link. The body is stored under the first URL, so the strictest link decides.
type chain struct {
	answer    link
	redirects []link
	// When the first request was sent, and when the answer's head came.
	sent, received time.Time
}

type link struct {
	status int
	header httppage.Header
}

func chainOf(resp *http.Response, sent, received time.Time) chain {
	c := chain{answer: link{resp.StatusCode, httppage.HeaderOf(resp.Header)}, sent: sent, received: received}
	for hop := resp.Request.Response; hop != nil; hop = hop.Request.Response {
		c.redirects = append(c.redirects, link{hop.StatusCode, httppage.HeaderOf(hop.Header)})
	}
	return c
}

// all returns the fields of every link.
func (c chain) all() httppage.Header {
	all := slices.Clone(c.answer.header)
	for _, l := range c.redirects {
		all = append(all, l.header...)
	}
	return all
}

// judge takes one link, as if it lacked the ignored headers. One that is forbidden has no time.
func (c chain) judge(l link, ignored ...string) httprules.Verdict {
	v := httprules.Judge(l.status, l.header.Without(ignored...), c.sent, c.received)
	if v.IsForbidden { // which is still passed on with its age
		v.Born, _ = httprules.Birth(l.header, c.sent, c.received)
	}
	if v.Born.After(c.sent) { // it has been on the way, even if it has no Date
		v.Born = c.sent
	}
	return v
}

// terms returns the strictest Lifetime and IfError of the links, with the answer's Born.
func (c chain) terms(ignored ...string) httppage.Terms {
	t := c.judge(c.answer, ignored...).Terms
	for _, l := range c.redirects {
		via := c.judge(l, ignored...)
		if isShorter(via.IfError, t.IfError) {
			t.IfError = via.IfError
		}
		if via.Lifetime == httppage.Unsaid {
			if via.IsPublic || l.status == http.StatusMovedPermanently || l.status == http.StatusPermanentRedirect {
				continue
			}
			via.Born, via.Lifetime = t.Born, 0
		}
		if t.Lifetime == httppage.Unsaid {
			t.Lifetime = c.received.Add(guessedLifetime).Sub(t.Born)
		}
		t.Lifetime = min(t.Lifetime, max(via.Born.Add(via.Lifetime).Sub(t.Born), 0))
	}
	return t
}

// isShorter compares two times, of which one that is unsaid sets no limit.
func isShorter(a, b time.Duration) bool {
	return a != httppage.Unsaid && (b == httppage.Unsaid || a < b)
}

// control returns the Cache-Control for clients and caches further on. They see no other header of the chain,
// so it is the answer's own, made as strict as Expires, Vary and the redirects are.
func (c chain) control() string {
	d := directives(slices.Collect(httprules.Members(c.answer.header.Get(cacheControl))))
	if c.judge(c.answer, cdnControl).IsForbidden && !d.verdict().IsForbidden {
		d = append(d, "no-store")
	}
	want, own := c.terms(cdnControl), d.verdict().Lifetime
	for _, l := range c.redirects {
		via := httprules.ParseControl(l.header.Get(cacheControl))
		d = d.restrict("no-store", !via.Private && c.judge(l, cdnControl).IsForbidden).restrict("no-cache", via.NoCache).
			restrict("private", via.Private).restrict("must-revalidate", via.MustRevalidate)
	}
	if isShorter(want.Lifetime, own) {
		d = d.without("max-age", "s-maxage").withTime("max-age", want.Lifetime)
	}
	switch {
	case !isShorter(want.IfError, d.verdict().IfError):
	case want.IfError == 0:
		d = append(d.without("stale-if-error"), "proxy-revalidate")
	default:
		d = d.without("stale-if-error").withTime("stale-if-error", want.IfError)
	}
	return d.String()
}

// judgeControl judges a Cache-Control and a CDN-Cache-Control alone.
func judgeControl(control, targeted string) httprules.Verdict {
	h := httppage.Header{{Name: cacheControl, Value: control}, {Name: cdnControl, Value: targeted}}
	return httprules.Judge(http.StatusOK, h, time.Time{}, time.Time{})
}

// directives are a Cache-Control that is being written, each "name" or "name=value".
type directives []string

func (d directives) String() string { return strings.Join(d, ", ") }

func (d directives) verdict() httprules.Verdict { return judgeControl(d.String(), "") }

func (d directives) without(names ...string) directives {
	return slices.DeleteFunc(d, func(directive string) bool {
		name, _, _ := strings.Cut(directive, "=")
		return slices.Contains(names, strings.ToLower(strings.TrimSpace(name)))
	})
}

// restrict puts a directive in the place of "public", if it applies.
func (d directives) restrict(name string, applies bool) directives {
	if !applies {
		return d
	}
	return append(d.without("public", name), name)
}

func (d directives) withTime(name string, t time.Duration) directives {
	if t == httppage.Unsaid {
		return d
	}
	return append(d, fmt.Sprintf("%s=%d", name, t/time.Second))
}
