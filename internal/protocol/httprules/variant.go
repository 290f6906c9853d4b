package httprules

import (
	"crypto/sha256"
	"encoding/binary"
	"net/http"
	"slices"
	"strings"

	"github.com/prong/prong/internal/protocol/httppage"
)

// Request is what the rules need to know of one.
type Request interface {
	// Header returns the lines of a header as one list, and whether there are any. The name is canonical.
	Header(name string) (value string, found bool)
	// HasCertificate reports whether the client showed one in its TLS handshake.
	HasCertificate() bool
}

const acceptEncoding = "Accept-Encoding"

var credentials = [...]string{"Cookie", "Authorization"}

// HasCredentials reports whether a request says who its user is.
func HasCredentials(r Request) bool { return !MayShare(&httppage.Terms{}, r) }

// MayShare reports whether a request's credentials let it have, or leave, an answer with those terms.
func MayShare(t *httppage.Terms, r Request) bool {
	if t.IsPublic {
		return true
	}
	for _, name := range credentials {
		if _, found := r.Header(name); found && !slices.Contains(t.Vary, name) {
			return false
		}
	}
	return !r.HasCertificate()
}

// Suits reports whether a page may go to a request, if it is fresh enough.
func Suits(p *httppage.Page, r Request) bool {
	if len(p.Vary) == 0 {
		return MayShare(&p.Terms, r)
	}
	return MayShare(&p.Terms, r) && p.Variant == VariantOf(p.Vary, r) && takesCodingOf(p, r)
}

// varyOf adds Accept-Encoding for a compressed answer whose handler has forgotten to.
func varyOf(h httppage.Header) (names []string) {
	for name := range Members(h.Get("Vary")) {
		names = append(names, http.CanonicalHeaderKey(name))
	}
	for coding := range Members(h.Get("Content-Encoding")) {
		switch strings.ToLower(coding) {
		case "gzip", "x-gzip", "br", "zstd", "deflate", "compress", "x-compress", "dcb", "dcz":
			names = append(names, acceptEncoding)
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// VariantOf is equal for two requests that an answer which varies on those headers cannot tell apart.
//
// Of Accept-Encoding it takes only whether gzip is accepted, which is as good as whether the client takes
// compressed answers at all. So all browsers have one variant, and [Suits] checks its coding for each.
func VariantOf(vary []string, r Request) httppage.Variant {
	if len(vary) == 0 {
		return httppage.Variant{}
	}
	b := make([]byte, 0, 256)
	for _, name := range vary {
		value, found := r.Header(name)
		switch name {
		case acceptEncoding:
			value, found = "", accepts(value, "gzip")
		case "Accept-Language":
			value = plainLanguages(value)
		}
		if found {
			b = append(binary.AppendUvarint(b, uint64(len(value))+1), value...)
		} else {
			b = append(b, 0)
		}
	}
	sum := sha256.Sum256(b)
	return httppage.Variant(sum[:])
}

// plainLanguages takes out of an Accept-Language only what means nothing: the case of ASCII letters, and
// spaces beside commas. If "d e" were "de", any client could leave the handler's default language there.
func plainLanguages(list string) string {
	plain := make([]byte, 0, 64)
	for member := range strings.SplitSeq(list, ",") {
		for _, b := range []byte(trim(member)) {
			if 'A' <= b && b <= 'Z' {
				b += 'a' - 'A'
			}
			plain = append(plain, b)
		}
		plain = append(plain, ',')
	}
	return string(plain)
}

func takesCodingOf(p *httppage.Page, r Request) bool {
	if !slices.Contains(p.Vary, acceptEncoding) {
		return true
	}
	accepted, _ := r.Header(acceptEncoding)
	codings := p.Header.Get("Content-Encoding")
	if codings == "" {
		return accepts(accepted, "identity")
	}
	for coding := range Members(codings) {
		if !accepts(accepted, coding) {
			return false
		}
	}
	return true
}

// accepts reads an Accept-Encoding header, by RFC 9110, section 12.5.3. A client that sends none may take
// any coding by that, but few such clients can decode one.
func accepts(list, coding string) bool {
	unnamed := strings.EqualFold(coding, "identity")
	for member := range Members(list) {
		name, weight, hasWeight := strings.Cut(member, ";")
		isWanted := !hasWeight || isAboveZero(weight)
		if name = trim(name); strings.EqualFold(name, coding) {
			return isWanted
		} else if name == "*" {
			unnamed = isWanted
		}
	}
	return unnamed
}

// isAboveZero reads a weight such as "q=0.5". One that is malformed counts as zero.
func isAboveZero(weight string) bool {
	name, q, _ := strings.Cut(trim(weight), "=")
	return strings.EqualFold(name, "q") && strings.Trim(q, "0123456789.") == "" && strings.Trim(q, "0.") != ""
}
