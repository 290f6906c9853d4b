package httprules

import (
	"slices"
	"strings"

	"github.com/prong/prong/internal/protocol/httppage"
)

// TagHeaders are those in which an answer has its tags. They are for the cache, and not for clients.
var TagHeaders = []string{"Surrogate-Key", "Cache-Tag"}

// TagsOf returns an answer's tags. Surrogate-Key separates them by spaces, and Cache-Tag by commas too.
func TagsOf(h httppage.Header) (tags []string) {
	for _, f := range h {
		if f.Is("Surrogate-Key") {
			tags = append(tags, strings.Fields(f.Value)...)
		} else if f.Is("Cache-Tag") {
			tags = append(tags, strings.Fields(strings.ReplaceAll(f.Value, ",", " "))...)
		}
	}
	return tags
}

var neverStored = slices.Concat(TagHeaders, []string{
	"Set-Cookie", "Authentication-Info", // one client's
	"Age", "Content-Length", // worked out for each client
	"Connection", "Keep-Alive", "Proxy-Connection", "Te", "Trailer", "Transfer-Encoding", "Upgrade", // one connection's
	"Proxy-Authenticate", "Proxy-Authentication-Info", "Proxy-Authorization",
})

// Stored returns the fields of an answer that other clients may be given.
func (v *Verdict) Stored(h httppage.Header) httppage.Header {
	return h.Without(slices.Concat(neverStored, v.Unshared, slices.Collect(Members(h.Get("Connection"))))...)
}
