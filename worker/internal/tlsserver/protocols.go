package tlsserver

import (
	"crypto/tls"
	"slices"
)

// httpProtocols returns the names that an HTTP server offers in the handshake, the best first. A client
// that names none of them is refused.
func httpProtocols(http2 bool) []string {
	if http2 {
		return []string{"h2", "http/1.1", "http/1.0"}
	}
	return []string{"http/1.1", "http/1.0"}
}

// IsHTTP reports whether a name of ALPN is one of HTTP's.
func IsHTTP(protocol string) bool {
	return protocol == "h2" || protocol == "http/1.1" || protocol == "http/1.0"
}

// completeProtocols has an HTTP server offer only the HTTP that it speaks, and at least some.
func (s *Server) completeProtocols(c *tls.Config) {
	if len(c.NextProtos) == 0 {
		c.NextProtos = s.config.NextProtos
	}
	if !s.ForHTTP {
		return
	}
	if !s.http2 && slices.Contains(c.NextProtos, "h2") {
		c.NextProtos = slices.DeleteFunc(slices.Clone(c.NextProtos), func(name string) bool { return name == "h2" })
	}
	if !slices.ContainsFunc(c.NextProtos, IsHTTP) {
		c.NextProtos = append(httpProtocols(s.http2), c.NextProtos...)
	}
}

// withoutHTTP1 takes out of names what [FromConf] put there for HTTP/1. "h2" stays, since gRPC needs it.
func withoutHTTP1(names []string) []string {
	ours := httpProtocols(false)
	if i := slices.Index(names, ours[0]); i >= 0 && slices.Equal(names[i:min(i+len(ours), len(names))], ours) {
		return slices.Concat(names[:i], names[i+len(ours):])
	}
	return names
}
