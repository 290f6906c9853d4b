package httpcache

import (
	"math/rand/v2"
	"net/http"
	"time"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/internal/protocol/httprules"
)

// This file makes a page of a fetch's answer, and has the ways in which its claim ends.

// judge sets the page and its tags, if the answer may be stored. Of all its fields, own are the handler's.
func (f *fetch) judge(status int, all, own httppage.Header) {
	c, received := f.cache, time.Now()
	v := httprules.Judge(status, all, f.sent, received)
	if v.IsForbidden || !httprules.SpeaksOfURL(status) || httprules.IsEndless(all) || all.Has("Trailer") {
		return
	}
	if v.Lifetime == httppage.Unsaid {
		if v.Lifetime = c.chooseLifetime(status, all, v.IsPublic); v.Lifetime == 0 {
			return
		}
	}
	p := &httppage.Page{Status: status, Header: v.Stored(own), Terms: v.Terms, Version: c.version, Variant: httprules.VariantOf(v.Vary, f.request)}
	if !p.Header.Has("Date") {
		p.Header = append(p.Header, httppage.Field{Name: "Date", Value: received.UTC().Format(http.TimeFormat)})
	}
	sortByName(p.Header)
	if len(p.Vary) > 0 && f.key == f.url && f.claim != nil {
		p.Family = rand.Uint64() | 1
		if before := f.claim.previous; before != nil && before.Family != 0 {
			p.Family = before.Family
		}
	}
	tags := httprules.TagsOf(all)
	_, tooMany := l2.NewTags(tags...) // and then nothing could invalidate the page
	if tooMany == nil && httprules.Suits(p, f.request) && (p.Age() < p.Lifetime || c.rules.isOfUseStale(p)) {
		f.page, f.tags = p, tags
	}
}

// chooseLifetime returns the lifetime of an answer that gives none, or 0 if it gets none.
func (c *Cache) chooseLifetime(status int, h httppage.Header, isPublic bool) time.Duration {
	ttl := c.rules.block.TTL
	if status >= http.StatusBadRequest {
		ttl = c.rules.block.NegTTL
	}
	switch {
	case isPublic && ttl == 0: // the block's "for ever"
		return httprules.Longest
	case isPublic:
		return min(ttl, httprules.Longest)
	case httprules.MayGuess(status, h):
		return min(c.defaultTTL, httprules.Longest)
	}
	return 0
}

// room is the size of the largest body that can be stored with the page.
func (f *fetch) room() int {
	const entryHead = 64
	inZone := int(f.cache.zone.Size()/4) - entryHead
	if f.page != nil {
		inZone -= f.page.Size() + len("Content-Type: text/plain; charset=utf-16be") + 8 // which may yet be added
		for _, tag := range f.tags {
			inZone -= len(tag) + 2
		}
	}
	return min(inZone, f.cache.maxSize)
}

// store ends the claim with the page. It reports false if the client has left, since the handler may
// then have cut its work short.
func (f *fetch) store(body []byte) (isStored bool) {
	if err := f.ctx.Err(); err != nil {
		f.claim.end(loadResult{err: err})
		return false
	}
	c := f.cache
	if f.page.Body = body; c.rules.MayShare(f.page) {
		c.marks.lift(f.key, f.audience)
	} else {
		c.marks.add(f.key, f.audience)
	}
	return f.claim.end(loadResult{page: f.page, tags: f.tags}).err == nil
}

// release ends the claim for an answer that is not stored.
func (f *fetch) release(status int) {
	if f.page = nil; !f.isClaimed() {
		return
	}
	if err := f.ctx.Err(); err != nil { // what a handler says once its client has left tells nothing of the URL
		f.claim.end(loadResult{err: err})
		return
	}
	f.mark(status)
	f.claim.end(loadResult{})
}

func (f *fetch) mark(status int) {
	if status != http.StatusPartialContent && status != http.StatusNotModified { // which say nothing of the whole
		f.cache.marks.add(f.key, f.audience)
	}
}

// checkMark unsettles or renews a settled mark, by the head of an answer that only passes through.
func (f *fetch) checkMark(h head) {
	if f.judge(h.status, h.header, h.header); f.page != nil && h.length <= f.room() {
		f.cache.marks.unsettle(f.key)
	} else if !f.settled.isRecent && !httprules.IsOutage(h.status) {
		f.mark(h.status)
	}
	f.page = nil
}

// fail ends the claim for an outage, and reports whether the expired page has become the reply.
func (f *fetch) fail(err error) (isCovered bool) {
	if f.page = nil; !f.isClaimed() {
		return false
	}
	l := f.claim.end(loadResult{err: err, isCovered: f.hasStandIn})
	if l.err != nil || !httprules.Suits(l.page, f.request) {
		return false
	}
	f.reply = storedReply(l.page, stale, f.request)
	return true
}

// abandon ends the claim, unless it has ended.
func (f *fetch) abandon() {
	if f.claim != nil {
		f.claim.end(loadResult{err: errNoAnswer})
	}
}
