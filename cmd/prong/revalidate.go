package main

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/prong/prong/cmd/internal/page"
	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/internal/protocol/httprules"
)

// keptHeaders are those that stay in force if a 304 does not repeat them.
var keptHeaders = slices.Concat([]string{"Etag", "Last-Modified", cacheControl, cdnControl, "Expires", "Vary"}, httprules.TagHeaders)

// keptHeader returns the [page.Page.Header] of a chain with those terms. An answer that came by way of a
// redirect cannot be revalidated, since the redirect may lead elsewhere by then.
func (c chain) keptHeader(t httppage.Terms) []byte {
	conditions := httprules.Conditions(c.answer.header)
	if conditions == nil || len(c.redirects) > 0 {
		if !c.all().Has(cdnControl) {
			return nil
		}
		own := directives{"public"}.withTime("max-age", t.Lifetime).withTime("stale-if-error", t.IfError)
		return fmt.Appendf(nil, "%s: %s\r\n\r\n", cdnControl, own)
	}
	var text []byte
	for _, f := range c.answer.header {
		if f.IsOneOf(keptHeaders) && (!f.Is("Last-Modified") || conditions.Has("If-Modified-Since")) {
			text = fmt.Appendf(text, "%s: %s\r\n", f.Name, f.Value)
		}
	}
	return append(text, "\r\n"...)
}

// headerOf reads a [page.Page.Header].
func headerOf(p page.Page) (h httppage.Header) {
	for line := range strings.SplitSeq(string(p.Header), "\r\n") {
		if name, value, ok := strings.Cut(line, ": "); ok {
			h = append(h, httppage.Field{Name: name, Value: value})
		}
	}
	return h
}

// termsOf returns the Lifetime and the IfError of a stored page.
func termsOf(p page.Page) httppage.Terms {
	return judgeControl(p.Control, headerOf(p).Get(cdnControl)).Terms
}

// A candidate is an expired body that the origin may find still good.
type candidate struct {
	body               []byte
	header, conditions httppage.Header
}

// newCandidate returns nil for a page that has no validator.
func newCandidate(p page.Page) *candidate {
	// The page has no Date, since its Last-Modified was kept only if it was earlier than that.
	header := append(headerOf(p), httppage.Field{Name: "Date", Value: time.Now().UTC().Format(http.TimeFormat)})
	if conditions := httprules.Conditions(header); conditions != nil {
		return &candidate{p.Body, header, conditions}
	}
	return nil
}

// renew reports whether a 304 speaks of this body, and if so makes it the body's answer.
func (c *candidate) renew(notModified *chain) bool {
	header, isSame := httprules.Renew(c.header, notModified.answer.header)
	if !isSame || len(notModified.redirects) > 0 {
		return false
	}
	notModified.answer = link{http.StatusOK, header}
	return true
}
