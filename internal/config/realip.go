package config

import (
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
)

// RealIP says who may name a request's client, and how.
type RealIP struct {
	From      []netip.Prefix // set_real_ip_from, masked; IPv4 is never written as IPv6
	FromUnix  bool           // "set_real_ip_from unix:" trusts whoever reaches a unix socket
	Header    string         // a header's name, or ProxyProtocolHeader; empty only if nobody is trusted
	Recursive bool
}

// ProxyProtocolHeader is the [RealIP.Header] that stands for the connection's PROXY header.
const ProxyProtocolHeader = "proxy_protocol"

// Enabled reports whether anybody is trusted. If not, the client is always the connection's peer.
func (r *RealIP) Enabled() bool { return len(r.From) > 0 || r.FromUnix }

// Trusts reports whether a connection's peer is in set_real_ip_from.
func (r *RealIP) Trusts(peer net.Addr) bool {
	switch peer := peer.(type) {
	case *net.TCPAddr:
		return r.TrustsIP(peer.AddrPort().Addr())
	case *net.UnixAddr:
		return r.FromUnix
	}
	return false
}

// TrustsIP reports whether an address is in set_real_ip_from.
func (r *RealIP) TrustsIP(ip netip.Addr) bool {
	ip = ip.Unmap().WithZone("") // no network contains an address in either of those forms
	return slices.ContainsFunc(r.From, func(network netip.Prefix) bool { return network.Contains(ip) })
}

func trustedProxy(r *RealIP) value {
	return value{min: 1, max: 1, set: func(args []string) error {
		if args[0] == "unix:" {
			r.FromUnix = true
			return nil
		}
		network, ok := parseNetwork(args[0])
		if !ok {
			return fmt.Errorf("%.80q is not an IP address, a network such as 10.0.0.0/8, or unix:, and host names are not looked up", args[0])
		}
		r.From = append(r.From, network)
		return nil
	}, show: func() (lines []string) {
		for _, network := range r.From {
			lines = append(lines, network.String())
		}
		if r.FromUnix {
			lines = append(lines, "unix:")
		}
		return lines
	}}
}

// parseNetwork takes an address as the network that holds it alone.
func parseNetwork(arg string) (netip.Prefix, bool) {
	if ip, err := netip.ParseAddr(arg); err == nil {
		arg = fmt.Sprint(arg, "/", ip.BitLen())
	}
	network, err := netip.ParsePrefix(arg)
	if err != nil {
		return netip.Prefix{}, false
	}
	const mappedBits = 96 // the length of the ::ffff: ahead of an IPv4 address
	if network.Addr().Is4In6() && network.Bits() >= mappedBits {
		network = netip.PrefixFrom(network.Addr().Unmap(), network.Bits()-mappedBits)
	}
	return network.Masked(), true
}

func realIPHeader(r *RealIP) value {
	const allowed = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_"
	return one(func(arg string) error {
		if arg == "" || strings.Trim(arg, allowed) != "" {
			return fmt.Errorf("%.80q is neither a header's name nor proxy_protocol", arg)
		}
		r.Header = arg
		return nil
	}, func() string { return r.Header })
}

// settleRealIPHeader guesses no request header, as nginx does. A proxy passes on every header but the
// one that it sets, so a wrong guess lets each client choose its own address.
func (p *parser) settleRealIPHeader(b *serverBlock) error {
	proxied := slices.IndexFunc(b.Listen, func(l Listen) bool { return l.ProxyProtocol })
	trust, _ := b.useOf("set_real_ip_from")
	switch {
	case !b.RealIP.Enabled():
		if proxied >= 0 {
			p.noticeAt(p.declared["address "+b.Listen[proxied].String()], "the address in the PROXY header is not used without set_real_ip_from")
		}
	case b.RealIP.Header != "":
	case proxied >= 0:
		b.RealIP.Header = ProxyProtocolHeader
		if i := slices.IndexFunc(b.Listen, func(l Listen) bool { return !l.ProxyProtocol }); i >= 0 {
			p.noticeAt(trust.at, fmt.Sprintf("without real_ip_header only a PROXY header names the client, and %s takes none", b.Listen[i]))
		}
	default:
		b.RealIP.Header = "X-Real-IP" // what it means to a master that accepts it
		return p.newRule(trust.at.errorf(`set_real_ip_from: %s needs real_ip_header, since a client can forge any header that the proxy does not set: `+
			`write "real_ip_header X-Forwarded-For;" or "real_ip_header X-Real-IP;", whichever yours sets`, b.Title()))
	}
	return nil
}
