package httpserver

import (
	"net"
	"net/netip"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/worker/internal/realip"
)

// A client's address is the socket's peer, unless that is a proxy which the conf trusts. Such a proxy
// names the client of the whole connection in a PROXY header, or that of each request in a header.

// RemoteAddr is the address in a PROXY header that is believed, or else the socket's peer.
func (c *Conn) RemoteAddr() net.Addr {
	if c.proxied != nil {
		return c.proxied
	}
	return c.wire.RemoteAddr()
}

// ClientOf returns the address of a request's client. header gives the values of one of its headers.
func ClientOf[Chars string | []byte](c *Conn, header func(name string) []Chars) net.Addr {
	if conf := &c.server.cfg.Limits.RealIP; c.trusted && conf.Header != config.ProxyProtocolHeader {
		if client := realip.FromHeader(conf, header(conf.Header)); client.IsValid() {
			return net.TCPAddrFromAddrPort(client)
		}
	}
	return c.RemoteAddr()
}

// hostOf is the IP address in addr, which middleware may have set. If addr has none, it is that of the
// connection's other end: the log does not escape this field, and addr may have been made of a header.
func (c *Conn) hostOf(addr net.Addr) string {
	peer := c.RemoteAddr()
	if addr == peer && c.host != "" {
		return c.host
	}
	for _, a := range [...]net.Addr{addr, peer} {
		if ip := ipOf(a); ip.IsValid() {
			return ip.String()
		}
	}
	return "unix:"
}

func ipOf(addr net.Addr) (ip netip.Addr) {
	if tcp, ok := addr.(*net.TCPAddr); ok {
		ip = tcp.AddrPort().Addr()
	} else if withPort, err := netip.ParseAddrPort(addr.String()); err == nil {
		ip = withPort.Addr()
	} else {
		ip, _ = netip.ParseAddr(addr.String()) // the result of a failure is not valid
	}
	return ip.Unmap().WithZone("")
}
