package limit

import (
	"cmp"
	"errors"
	"log/slog"
	"net/http"
	"net/netip"
	"strconv"
	"time"

	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/internal/zone/gcra"
)

// A Rule is what middleware allows each key. It needs one of its fields, or both.
type Rule struct {
	Rate Rate // how often requests may come
	Max  int  // how many may be in progress
}

// A gate applies a rule to the requests of either kind of handler.
type gate struct {
	*Limiter
	most   int
	charge *gcra.Charge // nil: any rate will do
}

func (l *Limiter) newGate(r Rule) (*gate, error) {
	g := &gate{Limiter: l, most: r.Max}
	switch {
	case r == Rule{}:
		return nil, l.invalid("the rule has neither a Rate nor a Max")
	case r.Max < 0:
		return nil, l.invalid("the rule's Max is %d, but must not be below 0", r.Max)
	case r.Rate == Rate{}:
		return g, nil
	}
	g.charge = new(gcra.Charge)
	return g, l.setCharge(g.charge, r.Rate, 1)
}

// A refusal is the answer to a request that does not pass. Its zero value is none.
type refusal struct {
	status int
	wait   time.Duration
}

const refusalType = "text/plain; charset=utf-8"

func (r refusal) body() string { return http.StatusText(r.status) + "\n" }

// retryAfter rounds up, so that a client that obeys it is not refused again.
func (r refusal) retryAfter() string {
	return strconv.FormatInt(int64(max((r.wait+time.Second-1)/time.Second, 1)), 10)
}

// admit returns a slot only if the rule has a Max. It takes that first, since a slot can be given back
// and a charge cannot: a request that is refused uses up nothing.
func (g *gate) admit(k *zone.LimitKey) (slot *Slot, _ refusal) {
	var err error
	v := Verdict{Allowed: true}
	if g.most > 0 {
		slot, err = g.acquire(k, g.most)
	}
	if err == nil && g.charge != nil {
		v, err = g.spend(k, g.charge)
	}
	if err == nil && v.Allowed {
		return slot, refusal{}
	}
	slot.Release()
	if err == nil || errors.Is(err, ErrFull) {
		return nil, refusal{http.StatusTooManyRequests, v.RetryAfter}
	}
	if skipped, due := g.failures.Admit(); due {
		cmp.Or(g.log, slog.Default()).Error("a limiter cannot count requests, and answers them with 503", "error", err, "not_logged", skipped)
	}
	return nil, refusal{status: http.StatusServiceUnavailable}
}

// translated has the addresses by which a translator shows IPv4 clients to an IPv6 server (RFC 6052).
var translated = netip.MustParsePrefix("64:ff9b::/96")

// addressKey keys a client by its IPv4 address, however that is written, or else by its /64, since an IPv6 client
// can pick any address in that. All clients that have no address share one key. No key of the app's equals any of these.
func (l *Limiter) addressKey(k *zone.LimitKey, ip netip.Addr) {
	*k = l.blank
	k[formAt] = formAddress
	switch b := ip.As16(); {
	case !ip.IsValid():
		k[formAt-1] = 1 // apart from ::/64, which has the loopback address
	case ip.Is4() || ip.Is4In6() || translated.Contains(ip):
		copy(k[10:], []byte{0xff, 0xff})
		copy(k[12:], b[12:])
	default:
		copy(k[:], b[:8])
	}
}

// parseAddress takes an address with or without a port, since other middleware may have set it.
func parseAddress(text string) netip.Addr {
	if withPort, err := netip.ParseAddrPort(text); err == nil {
		return withPort.Addr()
	}
	ip, _ := netip.ParseAddr(text) // the result of a failure is not valid
	return ip
}
