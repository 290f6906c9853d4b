package httpcache

import (
	"time"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/internal/protocol/httprules"
)

// rules joins a page's own terms with the conf's cache block. It is the [cacheopt.Rules] of the pages.
// An entry expires with its page's lifetime.
type rules struct {
	block   cacheopt.Times
	version uint64
}

// whileRevalidating is for how long after its lifetime a page may be served while it is refreshed.
// The block has no say over a page that is never fresh.
func (r rules) whileRevalidating(p *httppage.Page) time.Duration {
	if p.WhileRevalidating == httppage.Unsaid && p.Lifetime > 0 {
		return r.block.StaleWhileRevalidate
	}
	return max(p.WhileRevalidating, 0)
}

// ifError is whileRevalidating for a handler that fails or is slow.
func (r rules) ifError(p *httppage.Page) time.Duration {
	if p.IfError == httppage.Unsaid && p.Lifetime > 0 && (r.block.ResurrectTTL > 0 || r.block.SoftTimeout > 0) {
		return httprules.Longest
	}
	return max(p.IfError, 0)
}

// overdue is for how long a page has been stale, given how long ago its entry expired. A resurrection
// gives the entry a new deadline, and then only the page's age tells.
func overdue(p *httppage.Page, ofEntry time.Duration) time.Duration {
	return max(ofEntry, p.Age()-p.Lifetime)
}

// isOfUseStale reports whether a page is worth its memory once its lifetime is over.
func (r rules) isOfUseStale(p *httppage.Page) bool {
	return r.StaleFor(p, 0) > 0 || httprules.Conditions(p.Header) != nil
}

func (r rules) Encode(p *httppage.Page, record *l2.Record) {
	p.Encode(record)
	record.Keep = p.Family != 0 || r.isOfUseStale(p)
}

func (r rules) Decode(record *l2.Record) (*httppage.Page, bool) { return httppage.Decode(record) }

func (r rules) Admit(_ string, p *httppage.Page) (*httppage.Page, bool) {
	return p, p.Version == r.version
}

func (r rules) StaleFor(p *httppage.Page, ofEntry time.Duration) time.Duration {
	return max(r.whileRevalidating(p), r.ifError(p)) - overdue(p, ofEntry)
}

func (r rules) IsOutage(error) bool { return true }

// MayShare is false for a page that has to be validated for each client.
func (r rules) MayShare(p *httppage.Page) bool { return p.Age() < p.Lifetime+r.whileRevalidating(p) }
