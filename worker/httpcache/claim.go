package httpcache

import (
	"context"
	"errors"
	"sync/atomic"

	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/mlcache"
)

// A claim is the right to store one answer under one key: a call of mlcache's loader, turned inside out.
//
// A handler cannot run inside the loader. If its answer turns out to be a stream, those who wait must be
// let go at once, while the handler goes on. So Get runs on a goroutine of its own, and its loader only
// waits for the result:
//
//	request:  acquire ......... calls the handler ... the head says no-store: end ... the handler goes on
//	Get:         takes the lock, loader waits ....................................... unlocks
//
// Ending a claim a second time does nothing.
type claim struct {
	previous *httppage.Page // the page that is to be replaced, or nil
	results  chan loadResult
	lookups  chan lookup // nil in the background, where the handler does run inside the loader
	hasEnded bool
}

// A loadResult is how a claim ends. With neither a page nor an error, the answer was its client's alone.
type loadResult struct {
	page *httppage.Page
	tags []string

	err       error
	isCovered bool // the expired page may stand in for err
}

// A lookup is what Get returned.
type lookup struct {
	page  *httppage.Page
	level mlcache.Level
	err   error
}

var (
	errNoAnswer = errors.New("the handler gave no whole answer")
	errClaimed  = errors.New("the caller is to load")
)

// acquire returns the key's claim, or else what another's load has left.
func (c *Cache) acquire(client context.Context, key string, opts []mlcache.CallOption) (*claim, lookup) {
	cl := &claim{results: make(chan loadResult, 1), lookups: make(chan lookup, 2)}
	ctx := &endsWhileWaiting{Context: client}
	go func() {
		var l lookup
		l.page, l.level, l.err = c.pages.Get(ctx, key, func(load context.Context, _ string) (*httppage.Page, error) {
			cl.previous = c.previous(load)
			cl.lookups <- lookup{err: errClaimed}
			select {
			case result := <-cl.results:
				return result.tell(load)
			case <-ctx.Done(): // a waiter takes over
				return nil, ctx.Err()
			}
		}, opts...)
		cl.lookups <- l
	}()
	if l := <-cl.lookups; !errors.Is(l.err, errClaimed) {
		return nil, l
	}
	return cl, lookup{}
}

// endsWhileWaiting hides a context's end until somebody has waited on it. A client that closes its
// sending side counts as having left, and should be answered all the same if that is quick.
type endsWhileWaiting struct {
	context.Context
	isAwaited atomic.Bool
}

func (c *endsWhileWaiting) Done() <-chan struct{} {
	c.isAwaited.Store(true)
	return c.Context.Done()
}

func (c *endsWhileWaiting) Err() error {
	if !c.isAwaited.Load() {
		return nil
	}
	return c.Context.Err()
}

func (c *Cache) previous(load context.Context) *httppage.Page {
	if p, ok := mlcache.Previous[*httppage.Page](load); ok && p.Version == c.version {
		return p
	}
	return nil
}

// end gives the loader its result, and waits for what Get makes of it. The request's context ends with
// its answer, and the loader must not take that for the client's leaving.
func (cl *claim) end(result loadResult) lookup {
	if cl.hasEnded {
		return lookup{err: errNoAnswer}
	}
	cl.hasEnded = true
	cl.results <- result
	if cl.lookups == nil {
		return lookup{err: errNoAnswer}
	}
	return <-cl.lookups
}

// tell is the end of a loader.
func (r loadResult) tell(load context.Context) (*httppage.Page, error) {
	switch {
	case r.page != nil:
		mlcache.Tag(load, r.tags...)
		mlcache.SetTTL(load, max(r.page.Lifetime-r.page.Age(), 1))
		return r.page, nil
	case r.err == nil:
		mlcache.NoStore(load)
		return nil, mlcache.ErrNotFound
	case !r.isCovered && load.Err() == nil:
		mlcache.NoStore(load) // so those who waited ask side by side
	}
	return nil, r.err
}

// refresher returns a loader that runs the handler on a copy of the request, for mlcache's background.
func (c *Cache) refresher(url string, r request) mlcache.Loader[*httppage.Page] {
	forward, by := r.copy(), audienceOf(r)
	return func(load context.Context, key string) (*httppage.Page, error) {
		cl := &claim{previous: c.previous(load), results: make(chan loadResult, 1)}
		forward(&fetch{cache: c, ctx: load, url: url, key: key, claim: cl, audience: by, asksWhole: true, hasStandIn: true, isUnattended: true})
		return (<-cl.results).tell(load)
	}
}
