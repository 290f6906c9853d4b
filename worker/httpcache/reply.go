package httpcache

import (
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/internal/protocol/httprules"
)

// A reply is an answer that is in memory, as one client is to get it. The zero reply is none.
type reply struct {
	status int
	header httppage.Header // those of one name are together
	body   []byte          // may be shared, and is never written to
	report report

	age, contentRange string   // "": none of its own
	leftOut           []string // of header
}

// storedReply answers a request from a page that suits it.
func storedReply(p *httppage.Page, how result, r request) reply {
	age := int(p.Age() / time.Second)
	left := int(p.Lifetime/time.Second) - age
	if how == stale {
		left = min(left, -1)
	}
	text := strconv.AppendInt(append(make([]byte, 0, 32), cacheName+"; hit; ttl="...), int64(left), 10)
	return cut(reply{status: p.Status, header: p.Header, body: p.Body, age: strconv.Itoa(age), report: report{how, string(text)}}, r)
}

var (
	notInNotModified = []string{"Content-Type", "Content-Encoding", "Content-Language", "Content-Range", "Content-Md5", "Content-Digest"}
	notInPart        = []string{"Content-Range", "Content-Md5", "Content-Digest"}
	// A refusal must not be stored further on, or be taken for the page.
	notInRefusal = append([]string{"Cache-Control", "Cdn-Cache-Control", "Expires", "Content-Disposition"}, notInNotModified...)
)

// cut makes of a whole answer the 304 or the part that the request asks for.
func cut(a reply, r request) reply {
	if httprules.IsNotModified(a.status, a.header, r) {
		a.status, a.body, a.leftOut = http.StatusNotModified, nil, notInNotModified
		return a
	}
	size := len(a.body)
	switch part, isPart := httprules.RangeOf(a.status, a.header, size, r); {
	case !isPart || r.method() != http.MethodGet:
	case part.From == part.To:
		a.status, a.body, a.leftOut = http.StatusRequestedRangeNotSatisfiable, nil, notInRefusal
		a.contentRange = fmt.Sprintf("bytes */%d", size)
	default:
		a.status, a.body, a.leftOut = http.StatusPartialContent, a.body[part.From:part.To], notInPart
		a.contentRange = contentRange(part, size)
	}
	return a
}

func contentRange(part httprules.Span, size int) string {
	return fmt.Sprintf("bytes %d-%d/%d", part.From, part.To-1, size)
}

// errorReply is an answer of the cache's own. detail says why, in Cache-Status.
func errorReply(status int, detail string) reply {
	return reply{
		status: status,
		header: httppage.Header{{Name: "Cache-Control", Value: "no-store"}, {Name: "Content-Type", Value: "text/plain; charset=utf-8"}},
		body:   []byte(http.StatusText(status) + "\n"),
		report: report{passed, cacheName + "; detail=" + detail},
	}
}

// addedUp are the headers whose lines add to those that the middleware outside has set. Any other replaces them.
var addedUp = []string{"Vary", "Link", "Set-Cookie", "Via", "Server-Timing", "Content-Security-Policy", cacheStatus}

// fields yields the reply's header, without its Content-Length, and whether each field replaces those of its name.
func (a *reply) fields(yield func(f httppage.Field, replaces bool) bool) {
	for i, f := range a.header {
		isFirst := i == 0 || a.header[i-1].Name != f.Name
		if !f.IsOneOf(a.leftOut) && !yield(f, isFirst && !f.IsOneOf(addedUp)) {
			return
		}
	}
	_ = (a.age == "" || yield(httppage.Field{Name: "Age", Value: a.age}, true)) &&
		(a.contentRange == "" || yield(httppage.Field{Name: "Content-Range", Value: a.contentRange}, true))
}

// hasBody reports whether the status allows one.
func (a *reply) hasBody() bool {
	return a.status != http.StatusNoContent && a.status != http.StatusNotModified
}
