package httprules

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/prong/prong/internal/protocol/httppage"
)

// Verdict is what an answer's head allows.
type Verdict struct {
	httppage.Terms // whose Lifetime is Unsaid if the answer gives none
	// IsForbidden says that no shared cache may store the answer. The terms are then zero.
	IsForbidden bool
	Unshared    []string // headers to leave out of the stored answer
}

// Judge takes an answer whose request was sent at one time, and whose head came at another.
func Judge(status int, h httppage.Header, sent, received time.Time) Verdict {
	c, isTargeted := controlOf(h)
	if c.MustUnderstand {
		c.NoStore = http.StatusText(status) == ""
	}
	if c.NoStore || c.Private {
		return Verdict{IsForbidden: true}
	}
	vary := varyOf(h)
	if slices.ContainsFunc(vary, isUnmatchable) {
		return Verdict{IsForbidden: true}
	}
	born, date := Birth(h, sent, received)
	v := Verdict{Unshared: c.Unshared, Terms: httppage.Terms{
		Born: born, Lifetime: httppage.Unsaid, WhileRevalidating: c.StaleWhileRevalidate, IfError: c.StaleIfError,
		IsPublic: c.Public || c.SharedMaxAge != httppage.Unsaid, Vary: vary,
	}}
	expires, hasExpires := h.Lookup("Expires")
	switch {
	case c.NoCache:
		v.Lifetime = 0
	case c.SharedMaxAge != httppage.Unsaid:
		v.Lifetime = c.SharedMaxAge
	case c.MaxAge != httppage.Unsaid:
		v.Lifetime = c.MaxAge
	case hasExpires && !isTargeted:
		v.Lifetime = 0 // one that is no date counts as past
		if end, isValid := parseDate(expires); isValid {
			v.Lifetime = min(max(end.Sub(date), 0), Longest)
		}
	}
	if c.NoCache || c.MustRevalidate || c.SharedMaxAge != httppage.Unsaid {
		v.WhileRevalidating, v.IfError = 0, 0
	}
	return v
}

// isUnmatchable reports whether a member of Vary is "*" or no header's name. No later request can then be
// known to match.
func isUnmatchable(name string) bool { return name == "*" || !isToken(name) }

// Birth returns when the answer's age was zero, by section 4.2.3, and its Date.
func Birth(h httppage.Header, sent, received time.Time) (born, date time.Time) {
	first, _, _ := cutMember(strings.TrimLeft(h.Get("Age"), ", \t"))
	digits, _, _ := strings.Cut(first, ";")
	age, hasAge := parseSeconds(digits)
	date, hasDate := parseDate(h.Get("Date"))
	if !hasDate && !hasAge { // a handler in this process has made it, so it has spent no time on the way
		return received, received
	}
	born = sent.Add(-age)
	if !hasDate {
		return born, received
	}
	// A Date is rounded down, so the answer may be up to a second younger than it says.
	if latest := date.Add(time.Second); latest.Before(born) {
		born = received.Add(-min(received.Sub(latest), Longest))
	}
	return born, date
}

// SpeaksOfURL reports whether an answer with that status tells what is at its URL. The others are
// parts, or speak of their one request, so they are never stored.
func SpeaksOfURL(status int) bool {
	switch status {
	case http.StatusPartialContent, http.StatusNotModified, http.StatusUnauthorized, http.StatusProxyAuthRequired,
		http.StatusRequestTimeout, http.StatusLengthRequired, http.StatusPreconditionFailed, http.StatusRequestEntityTooLarge,
		http.StatusRequestedRangeNotSatisfiable, http.StatusExpectationFailed, http.StatusMisdirectedRequest, http.StatusTooEarly,
		http.StatusPreconditionRequired, http.StatusTooManyRequests, http.StatusRequestHeaderFieldsTooLarge,
		http.StatusNetworkAuthenticationRequired:
		return false
	}
	return status >= http.StatusOK && status < 600
}

// IsSafe reports whether a method is known to change nothing, by IANA's registry.
func IsSafe(method string) bool {
	switch method {
	case http.MethodGet, http.MethodHead, http.MethodOptions, http.MethodTrace, "PROPFIND", "REPORT", "SEARCH", "QUERY":
		return true
	}
	return false
}

// IsOutage reports whether a stale answer may stand in for one with that status, by RFC 5861.
func IsOutage(status int) bool {
	return status == http.StatusInternalServerError || status >= http.StatusBadGateway && status <= http.StatusGatewayTimeout
}

// MayGuess reports whether a cache may choose a lifetime for an answer that gives none and is not public.
func MayGuess(status int, h httppage.Header) bool {
	switch status { // RFC 9110, section 15.1
	case 200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501:
		return !h.Has("Set-Cookie") && !ParseControl(h.Get("Pragma")).NoCache
	}
	return false
}

// IsEndless reports whether the answer is of a type whose pieces are wanted as they come.
func IsEndless(h httppage.Header) bool {
	kind, _, _ := strings.Cut(h.Get("Content-Type"), ";")
	kind = strings.ToLower(trim(kind))
	return kind == "text/event-stream" || kind == "multipart/x-mixed-replace" || strings.HasPrefix(kind, "application/grpc")
}
