package httprules

import (
	"cmp"
	"errors"
	"math"
	"net/http"
	"strconv"
	"strings"

	"github.com/prong/prong/internal/protocol/httppage"
)

// Narrowing are the headers by which a request asks for less than the whole answer.
var Narrowing = []string{"Range", "If-Range", "If-None-Match", "If-Modified-Since"}

// IsNotModified reports whether the client has the answer already, by its conditions.
func IsNotModified(status int, h httppage.Header, r Request) bool {
	if status != http.StatusOK {
		return false
	}
	if tags, found := r.Header("If-None-Match"); found {
		own := opaque(h.Get("Etag"))
		for tag := range entityTags(tags) {
			if tag == "*" || own != "" && opaque(tag) == own {
				return true
			}
		}
		return false
	}
	text, found := r.Header("If-Modified-Since")
	if !found {
		return false
	}
	since, isValid := parseDate(text)
	modified, isKnown := parseDate(cmp.Or(h.Get("Last-Modified"), h.Get("Date")))
	return isValid && isKnown && !modified.After(since)
}

// Span is the bytes of a body from From up to, and without, To. An empty one cannot be satisfied.
type Span struct{ From, To int }

// RangeOf returns the part of a body of that size which a GET asks for, or false if it is to have the whole.
// So it is if it asks for several parts, as the RFC allows.
func RangeOf(status int, h httppage.Header, size int, r Request) (_ Span, isPart bool) {
	text, found := r.Header("Range")
	if !found || status != http.StatusOK || size == 0 || strings.EqualFold(h.Get("Accept-Ranges"), "none") {
		return Span{}, false
	}
	if validator, found := r.Header("If-Range"); found && !isStrongMatch(validator, h) {
		return Span{}, false
	}
	return parseRange(text, size)
}

func isStrongMatch(validator string, h httppage.Header) bool {
	if strings.HasPrefix(validator, `"`) {
		return validator == h.Get("Etag")
	}
	return validator == h.Get("Last-Modified") && hasStrongDate(h)
}

func parseRange(text string, size int) (_ Span, isValid bool) {
	unit, bounds, _ := strings.Cut(text, "=")
	firstText, lastText, hasDash := strings.Cut(trim(bounds), "-")
	first, hasFirst := parsePosition(firstText)
	last, hasLast := parsePosition(lastText)
	switch {
	case !strings.EqualFold(unit, "bytes") || !hasDash:
	case firstText == "" && hasLast:
		return Span{max(size-last, 0), size}, true
	case hasFirst && lastText == "":
		return Span{min(first, size), size}, true
	case hasFirst && hasLast && first <= last:
		return Span{min(first, size), min(last, size-1) + 1}, true
	}
	return Span{}, false
}

func parsePosition(text string) (_ int, isValid bool) {
	n, err := strconv.ParseUint(text, 10, strconv.IntSize-1)
	if errors.Is(err, strconv.ErrRange) {
		return math.MaxInt, strings.Trim(text, "0123456789") == ""
	}
	return int(n), err == nil
}
