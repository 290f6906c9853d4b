package httpcache

import (
	"context"
	"strconv"
	"time"

	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/internal/protocol/httprules"
	"github.com/prong/prong/mlcache"
)

// A URL's first page lies under the URL. If that page varies, it names a family, a random number, and the
// other variants lie in slots whose keys are the URL, the family and the slot's number:
//
//	https://example.com/a                  gzip, and the family 3f9k
//	https://example.com/a 3f9k/17          plain
//
// Nothing else leads to those keys. So dropping the first page drops them all, loads in flight included:
// the next first page has a new family. A page that replaces an expired one keeps the family.
//
// A variant tries a few slots that its digest chooses. That bounds a URL's pages without counting them.
const (
	slots      = 128
	slotsTried = 8
)

// A place is a key, and the page under it.
type place struct {
	key     string         // "": the request's answer has no place
	page    *httppage.Page // nil: there is none
	state   freshness
	overdue time.Duration // of an expired page
	isOther bool          // the URL has a page, but for other requests
}

type freshness uint8

const (
	fresh       freshness = iota
	resurrected           // stale, and served without asking since the handler has just failed
	expired
)

// find returns the place of the request's answer, with the page only if that suits the request.
func (c *Cache) find(url string, r httprules.Request) place {
	first := c.read(url)
	switch p := first.page; {
	case p == nil || httprules.Suits(p, r):
		return first
	case p.Family != 0:
		return c.findVariant(url, p, r)
	case first.state == expired && first.overdue >= max(c.rules.whileRevalidating(p), p.IfError):
		return place{key: url, isOther: true}
	}
	return place{isOther: true} // the request has credentials, and others still have a use for the page
}

func (c *Cache) findVariant(url string, first *httppage.Page, r httprules.Request) place {
	variant, vacant := httprules.VariantOf(first.Vary, r), place{isOther: true}
	family := url + httppage.VariantSeparator + strconv.FormatUint(first.Family, 36) + "/"
	for i := range slotsTried {
		slot := (int(variant[0]) + i*int(variant[1]|1)) % slots
		at := c.read(family + strconv.Itoa(slot))
		if at.page != nil && httprules.Suits(at.page, r) {
			return at
		}
		if at.page == nil {
			return place{key: at.key, isOther: true}
		}
		if vacant.key == "" && at.state == expired {
			vacant.key = at.key
		}
	}
	return vacant
}

// read looks in L1 and L2. It waits for no load.
func (c *Cache) read(key string) place {
	p, level, err := c.pages.Get(context.Background(), key, nil)
	switch {
	case err == nil && level == mlcache.Stale:
		return place{key: key, page: p, state: resurrected}
	case err == nil:
		return place{key: key, page: p}
	}
	e, err := c.pages.PeekStale(key)
	switch {
	case err != nil || e.Value.Version != c.version:
		return place{key: key}
	case e.TTL > 0 && overdue(e.Value, -e.TTL) < 0: // it has been stored just now
		return place{key: key, page: e.Value}
	}
	return place{key: key, page: e.Value, state: expired, overdue: max(overdue(e.Value, -e.TTL), 0)}
}
