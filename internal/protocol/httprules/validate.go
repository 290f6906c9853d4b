package httprules

import (
	"slices"
	"strings"
	"time"

	"github.com/prong/prong/internal/protocol/httppage"
)

// Conditions returns the headers with which to ask whether a stored answer is still good. There are none
// if it has no validator.
func Conditions(stored httppage.Header) (conditions httppage.Header) {
	if tag := stored.Get("Etag"); tag != "" {
		conditions = append(conditions, httppage.Field{Name: "If-None-Match", Value: tag})
	}
	if hasStrongDate(stored) {
		conditions = append(conditions, httppage.Field{Name: "If-Modified-Since", Value: stored.Get("Last-Modified")})
	}
	return conditions
}

// hasStrongDate reports whether the answer was made after the second in which its body last changed. If not,
// a further change within that second would never be noticed.
func hasStrongDate(h httppage.Header) bool {
	modified, hasModified := parseDate(h.Get("Last-Modified"))
	if !hasModified {
		return false
	}
	date, hasDate := parseDate(h.Get("Date"))
	return hasDate && date.Sub(modified) >= time.Second
}

// ofTheBody are the headers that describe the stored bytes, which a 304 therefore cannot change.
var ofTheBody = []string{"Etag", "Content-Length", "Content-Encoding", "Content-Range", "Content-Md5", "Content-Digest", "Repr-Digest"}

// Renew returns a stored answer's header as a 304 updates it, or false if that speaks of another answer.
func Renew(stored, notModified httppage.Header) (_ httppage.Header, isSame bool) {
	if !speaksOf(notModified, stored) {
		return nil, false
	}
	updates := notModified.Without(ofTheBody...)
	kept := slices.DeleteFunc(stored.Without("Age", "Date"), func(f httppage.Field) bool {
		return updates.Has(f.Name) && !f.Is("Vary") // the stored body still depends on all that it did
	})
	for _, f := range updates {
		if !f.Is("Vary") || !slices.Contains(kept, f) {
			kept = append(kept, f)
		}
	}
	return kept, true
}

// speaksOf compares a 304's validator with a stored answer's, by section 4.3.4. A body that has been rolled
// back is "not modified since" too, and only its earlier Last-Modified tells.
func speaksOf(notModified, stored httppage.Header) bool {
	if tag := notModified.Get("Etag"); tag != "" {
		return opaque(tag) == opaque(stored.Get("Etag"))
	}
	now, hasNow := parseDate(notModified.Get("Last-Modified"))
	before, hasBefore := parseDate(stored.Get("Last-Modified"))
	return !hasNow || !hasBefore || !now.Before(before)
}

// opaque is an entity tag as the weak comparison sees it.
func opaque(tag string) string { return strings.TrimPrefix(tag, "W/") }
