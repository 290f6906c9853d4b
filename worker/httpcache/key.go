package httpcache

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/prong/prong/shm"
)

// appendKey appends the key of a request's URL, such as "https://example.com/a?b". It appends nothing
// for a request whose key could be another URL's too.
func appendKey(dst []byte, scheme, host, target string) []byte {
	if strings.ContainsAny(target, "#"+variantSeparator) { // net/http takes a fragment for part of the path
		return dst
	}
	if !strings.HasPrefix(target, "/") { // a whole URL, as to a proxy. A handler may believe it or the Host header.
		ownScheme, ownHost, rest, isWhole := splitURL(target)
		if !isWhole || !strings.EqualFold(ownScheme, scheme) || host != "" && !strings.EqualFold(ownHost, host) {
			return dst
		}
		host, target = ownHost, rest
	}
	// A handler may redirect the empty path to "/", so it is not that page.
	if !strings.HasPrefix(target, "/") || strings.ContainsFunc(host, isNotOfHost) {
		return dst
	}
	if scheme = strings.ToLower(scheme); scheme == "https" {
		host = strings.TrimSuffix(host, ":443")
	} else {
		host = strings.TrimSuffix(host, ":80")
	}
	dst = append(append(dst, scheme...), "://"...)
	return append(append(dst, strings.ToLower(host)...), target...)
}

// isNotOfHost includes all that is not ASCII, some of which has an ASCII letter for its lower case.
func isNotOfHost(r rune) bool {
	return r <= ' ' || r > '~' || r == '/' || r == '?' || r == '#' || r == '@' || r == '\\'
}

// splitURL leaves the path and the query as they are spelt, which url.Parse does not.
func splitURL(text string) (scheme, host, target string, isWhole bool) {
	scheme, rest, _ := strings.Cut(text, "://")
	if !strings.EqualFold(scheme, "http") && !strings.EqualFold(scheme, "https") {
		return "", "", "", false
	}
	rest, _, _ = strings.Cut(rest, "#")
	host = rest
	if end := strings.IndexAny(rest, "/?"); end >= 0 {
		host, target = rest[:end], rest[end:]
	}
	return scheme, host, target, host != ""
}

var errNoURL = errors.New(`want a whole URL as clients send it, such as "https://example.com/a%20b?c=d"`)

func keyOfURL(text string) (string, error) {
	if scheme, host, target, isWhole := splitURL(text); isWhole {
		if key := appendKey(nil, scheme, host, "/"+strings.TrimPrefix(target, "/")); key != nil {
			return string(key), nil
		}
	}
	return "", fmt.Errorf("%w: %w", shm.ErrInvalid, errNoURL)
}

// keyOfReference returns the key that a Location header leads to, or "" if that is on another site.
func keyOfReference(key, reference string) string {
	base, err := url.Parse(key)
	if err != nil || reference == "" {
		return ""
	}
	to, err := base.Parse(reference)
	if err != nil {
		return ""
	}
	other := string(appendKey(nil, to.Scheme, to.Host, to.RequestURI()))
	if !strings.HasPrefix(other, base.Scheme+"://"+base.Host+"/") {
		return ""
	}
	return other
}
