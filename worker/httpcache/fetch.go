package httpcache

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/internal/protocol/httprules"
)

// A fetch is one request's way through the handler. An adaptor drives it:
//
//  1. It edits the request as start says, and calls the handler.
//  2. It gives the answer's head to onHead, and takes the step that this returns.
//  3. However the handler ends, it calls abandon.
//
// Without a claim the answer only passes through. With one, the handler is asked for the whole answer,
// whatever part the client wants, or whether the previous page is still good.
type fetch struct {
	cache    *Cache
	url, key string
	why      string // for Cache-Status
	isUnsafe bool   // its method may change what is at the URL
	isAsking bool   // a fasthttp handler is running

	claim        *claim          // nil: nothing can be stored
	ctx          context.Context // with a claim
	audience     audience        // of the mark that its answer leaves if that cannot be shared
	settled      mark            // the one for which it has no claim, or zero
	asksWhole    bool
	hasStandIn   bool // the expired page may be served if the handler fails
	isUnattended bool // it runs in the background

	request   request
	validates *httppage.Page // the page that the handler is asked about, or nil
	sent      time.Time

	page  *httppage.Page // what is to be stored, so far without its body; nil: nothing
	tags  []string
	body  *collection
	reply reply // for the step replace

	leaveLarge func() // nil unless its body counts among the large ones
}

// A step is what an adaptor does with the handler's answer.
type step uint8

const (
	undecided step = iota
	relay          // send it as it comes
	collect        // put its body in the fetch's collection
	replace        // drop it, and send the fetch's reply
	again          // drop it, and start again
)

// A head is the handler's answer as far as it is known before the body.
type head struct {
	status int
	header httppage.Header
	outer  httppage.Header // what was set before the handler was called. It is set anew for each client.
	length int             // of the body, or -1
	isHere bool            // the body is in memory already
	sniffs bool            // the server would choose a Content-Type by the body
}

// start returns the headers to take out of the request, and those to put in.
func (f *fetch) start(r request) (remove []string, add httppage.Header) {
	f.request, f.sent = r, time.Now()
	if !f.isClaimed() {
		return nil, nil
	}
	if p := f.claim.previous; p != nil && httprules.Suits(p, r) && f.validates == nil {
		if add = httprules.Conditions(p.Header); add != nil {
			f.validates, f.asksWhole = p, true
			return httprules.Narrowing, add
		}
	}
	if f.validates = nil; f.asksWhole {
		return httprules.Narrowing, nil
	}
	return nil, nil
}

func (f *fetch) isClaimed() bool { return f.claim != nil && !f.claim.hasEnded }

func (f *fetch) onHead(h head) step {
	if !f.isClaimed() {
		f.dropChanged(h)
		if f.settled.count != 0 {
			f.checkMark(h)
		}
		return relay
	}
	own := handlersOwn(h.header, h.outer)
	if h.status == http.StatusNotModified && f.validates != nil {
		return f.renew(h, own)
	}
	if !httprules.IsOutage(h.status) || !f.hasStandIn {
		f.judge(h.status, h.header, own)
	}
	room := f.room()
	switch {
	case f.page != nil && h.length <= room && (h.isHere || f.mayHold(h.length)):
		return f.collect(h, own, room)
	case !httprules.IsOutage(h.status):
		f.release(h.status)
	case f.fail(fmt.Errorf("the handler answered %d", h.status)):
		return replace
	}
	return f.narrow(h, own)
}

// narrow gives the client what it asked for, of a whole answer that is not stored.
func (f *fetch) narrow(h head, own httppage.Header) step {
	switch {
	case f.isUnattended:
		return replace
	case !f.asksWhole || httprules.IsEndless(h.header):
		return relay
	case httprules.IsNotModified(h.status, own, f.request):
		f.reply = f.ownReply(h.status, own, nil, f.report(passed, 0))
		return replace
	}
	if _, isPart := httprules.RangeOf(h.status, own, max(h.length, 0), f.request); !isPart {
		return relay
	}
	if h.isHere || h.length <= smallBody {
		return f.collect(h, own, h.length)
	}
	return again
}

// renew follows a 304 to the cache's own conditions.
func (f *fetch) renew(h head, notModified httppage.Header) step {
	old := f.validates
	own, isSame := httprules.Renew(old.Header, notModified)
	if !isSame {
		return again
	}
	outer := slices.DeleteFunc(slices.Clone(h.outer), func(field httppage.Field) bool { return own.Has(field.Name) && !field.IsOneOf(addedUp) })
	tags := slices.Concat(old.Tags.Names(), httprules.TagsOf(h.header)) // the body is the same, so it keeps those that it had
	all := slices.Concat(outer, own, httppage.Header{{Name: "Surrogate-Key", Value: strings.Join(tags, " ")}})
	if f.judge(old.Status, all, own); f.page != nil {
		f.store(old.Body)
	} else {
		f.release(old.Status)
	}
	f.reply = f.ownReply(old.Status, own, old.Body, f.report(revalidated, h.status))
	return replace
}

// dropChanged drops the pages that a request such as a POST has changed, by RFC 9111, section 4.4.
func (f *fetch) dropChanged(h head) {
	if !f.isUnsafe || f.url == "" || h.status < http.StatusOK || h.status >= http.StatusBadRequest {
		return
	}
	keys := []string{f.url, keyOfReference(f.url, h.header.Get("Location")), keyOfReference(f.url, h.header.Get("Content-Location"))}
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		if err := f.cache.delete(key); err != nil {
			f.cache.log.Error("cannot drop a page that a request has changed", "error", err)
		}
	}
}

// report is for an answer of the handler's. Its status is given where the client gets another.
func (f *fetch) report(how result, status int) report {
	text := cacheName + "; fwd=" + f.why
	if status != 0 {
		text += "; fwd-status=" + strconv.Itoa(status)
	}
	return report{how, text}
}

// ownReply is the handler's answer for the client that asked, with its cookies.
func (f *fetch) ownReply(status int, own httppage.Header, body []byte, how report) reply {
	if f.isUnattended {
		return reply{}
	}
	own = own.Without(slices.Concat(httprules.TagHeaders, []string{"Content-Length", "Transfer-Encoding"})...)
	sortByName(own)
	return cut(reply{status: status, header: own, body: body, report: how}, f.request)
}

// handlersOwn returns the fields that the handler has added to those of the middleware outside.
func handlersOwn(all, outer httppage.Header) httppage.Header {
	if len(outer) == 0 {
		return all
	}
	own := slices.Clone(all)
	for _, field := range outer {
		if i := slices.Index(own, field); i >= 0 && !field.Is("Content-Type") {
			own = slices.Delete(own, i, i+1)
		}
	}
	return own
}

func sortByName(h httppage.Header) {
	slices.SortStableFunc(h, func(a, b httppage.Field) int { return strings.Compare(a.Name, b.Name) })
}
