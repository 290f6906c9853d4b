package httpcache

import (
	"errors"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/internal/protocol/httprules"
)

// followAfter is for how long a client is sent nothing of a body that is being collected.
const followAfter = 500 * time.Millisecond

// A collection is a body on its way from the handler to the store. The handler fills it at its own pace,
// so a slow client holds up none of those who wait.
//
// Usually the client is answered once the collection has ended, and a body that breaks off can still be
// replaced. If the body is slow in coming, or outgrows its limit, the client follows it: it reads what is
// there, on another goroutine. From then on the collection leaves the request alone, which may be reused.
type collection struct {
	fetch *fetch
	head  head
	own   httppage.Header
	limit int
	// mayFollow is false for a client that wants a part, which has to be cut from the whole.
	// A slow body of unknown length may never end, so that client gets the whole in place of its part.
	mayFollow bool
	followed  report // for a client that follows
	// wholeRange is the Content-Range for a client whose part is all of the body, which is how players
	// ask for sound and video. That client may follow, with a 206.
	wholeRange string

	isStored bool

	mu      sync.Mutex
	changed sync.Cond
	data    []byte
	end     error // nil while more may come; io.EOF if the body is whole
}

var errTooLarge = errors.New("the body is too large to be stored")

func (f *fetch) collect(h head, own httppage.Header, limit int) step {
	_, wantsPart := f.request.Header("Range")
	b := &collection{fetch: f, head: h, own: own, limit: limit, followed: f.report(missed, 0)}
	b.mayFollow = !f.isUnattended && (!wantsPart || h.length < 0)
	part, isPart := httprules.RangeOf(h.status, own, max(h.length, 0), f.request)
	if isPart && part.To-part.From == h.length && !f.isUnattended && !httprules.IsNotModified(h.status, own, f.request) {
		b.mayFollow, b.wholeRange = true, contentRange(part, h.length)
	}
	if f.page == nil {
		b.followed = f.report(passed, 0)
	}
	b.data, b.changed.L = make([]byte, 0, max(h.length, 0)), &b.mu
	f.body = b
	return collect
}

// add takes the next piece, unless the collection has ended or the piece ends it with [errTooLarge].
func (b *collection) add(piece []byte) error {
	size := len(b.data) + len(piece)
	switch {
	case b.end != nil:
		return b.end
	case b.head.length >= 0 && size > b.head.length:
		b.publish(b.data, http.ErrContentLength)
		return b.end
	case size > b.limit || b.head.length < 0 && !b.fetch.mayHold(size):
		b.fetch.release(b.head.status)
		b.publish(b.data, errTooLarge)
		return b.end
	}
	if data := append(b.data, piece...); size == b.head.length {
		b.complete(data) // now, since a client that follows may leave as soon as it has these bytes
	} else {
		b.publish(data, nil)
	}
	return nil
}

// finish says that the handler's body has ended, with io.EOF if that was meant.
func (b *collection) finish(err error) {
	switch {
	case b.end != nil:
	case !errors.Is(err, io.EOF):
		b.publish(b.data, err)
	case len(b.data) < b.head.length:
		b.publish(b.data, io.ErrUnexpectedEOF)
	default:
		b.complete(b.data)
	}
}

func (b *collection) complete(data []byte) {
	f := b.fetch
	if b.head.sniffs && len(data) > 0 {
		kind := httppage.Field{Name: "Content-Type", Value: http.DetectContentType(data)}
		b.own = append(slices.Clip(b.own), kind)
		if f.page != nil {
			f.page.Header = append(f.page.Header, kind)
		}
	}
	b.isStored = f.page != nil && f.store(data)
	b.publish(data, io.EOF)
}

func (b *collection) publish(data []byte, end error) {
	if end != nil {
		b.fetch.stopHolding(errors.Is(end, errTooLarge))
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.data, b.end = data, end
	b.changed.Broadcast()
}

func (b *collection) isWhole() bool    { return errors.Is(b.end, io.EOF) }
func (b *collection) isTooLarge() bool { return errors.Is(b.end, errTooLarge) }

// reply is for a client that has not followed, once the body is whole or has broken off.
func (b *collection) reply() reply {
	f := b.fetch
	switch {
	case b.isStored:
		return f.ownReply(b.head.status, b.own, b.data, report{missed, b.followed.text + "; stored"})
	case b.isWhole():
		return f.ownReply(b.head.status, b.own, b.data, f.report(passed, 0))
	case f.fail(b.end):
		return f.reply
	}
	return errorReply(http.StatusBadGateway, "broken-body")
}

// follower reads a collection as it grows, and then gives its end.
type follower struct {
	from *collection
	at   int
}

func (r *follower) Read(p []byte) (int, error) {
	b := r.from
	b.mu.Lock()
	defer b.mu.Unlock()
	for r.at == len(b.data) && b.end == nil {
		b.changed.Wait()
	}
	if r.at == len(b.data) {
		return 0, b.end
	}
	n := copy(p, b.data[r.at:])
	r.at += n
	return n, nil
}
