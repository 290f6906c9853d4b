package realip

import (
	"net/netip"
	"slices"
	"strings"

	"github.com/prong/prong/internal/config"
)

// FromHeader returns the client that a trusted peer has named in a request, given the values of
// all the request's real_ip_header lines, in order. The port is 0 unless the header has one. If the
// header names nobody, the result is not valid, and the client is the peer itself.
//
// Each proxy on the way adds its own peer at the end of the list, so the list is read backwards.
// The last entry is the word of our peer. Under real_ip_recursive, an entry that is itself a
// trusted proxy vouches for the one before it. Whatever lies further left, the client may have
// made up. An entry that is no address ends the search, and is never skipped for that reason.
func FromHeader[Text string | []byte](conf *config.RealIP, lines []Text) (client netip.AddrPort) {
	for _, line := range slices.Backward(lines) {
		rest := strings.TrimRight(string(line), separators)
		for {
			start := strings.LastIndexAny(rest, separators) + 1
			named := parseEntry(rest[start:])
			if !named.IsValid() {
				return client
			}
			client = named
			if !conf.Recursive || !conf.TrustsIP(client.Addr()) {
				return client
			}
			rest = strings.TrimRight(rest[:start], separators)
			if rest == "" {
				break
			}
		}
	}
	return client
}

const separators = ", \t"

// parseEntry reads IP, IP:PORT, [IPV6] or [IPV6]:PORT. It returns the zero value for anything else.
func parseEntry(entry string) netip.AddrPort {
	// A zone means nothing on another host, and could carry any text into logs.
	if strings.Contains(entry, "%") {
		return netip.AddrPort{}
	}
	bare := entry
	if strings.HasPrefix(entry, "[") && strings.HasSuffix(entry, "]") && strings.Contains(entry, ":") {
		bare = entry[1 : len(entry)-1]
	}
	if ip, err := netip.ParseAddr(bare); err == nil {
		return netip.AddrPortFrom(ip.Unmap(), 0)
	}
	if a, err := netip.ParseAddrPort(entry); err == nil && a.Port() != 0 {
		return netip.AddrPortFrom(a.Addr().Unmap(), a.Port())
	}
	return netip.AddrPort{}
}
