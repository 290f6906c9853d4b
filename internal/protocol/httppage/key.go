package httppage

import "strings"

// VariantSeparator follows the URL in the keys of its further variants.
const VariantSeparator = " "

// MarksSpace names the zone's space that a response cache has beside that of its pages. No other cache has one.
func MarksSpace(cache string) string { return cache + "\x00marks" }

// KeyOfURL returns the key that a client's request for a URL has, or "" if the text is no whole URL.
func KeyOfURL(text string) string {
	scheme, host, target, isWhole := splitURL(text)
	if !isWhole {
		return ""
	}
	return string(AppendKey(nil, scheme, host, "/"+strings.TrimPrefix(target, "/")))
}

// AppendKey appends the key of a request's URL, such as "https://example.com/a?b". It appends nothing
// for a request whose key could be another URL's too.
func AppendKey(dst []byte, scheme, host, target string) []byte {
	if strings.ContainsAny(target, "#"+VariantSeparator) { // net/http takes a fragment for part of the path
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
