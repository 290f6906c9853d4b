package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
)

// Listen is an address to accept connections on.
type Listen struct {
	Network   string // "tcp4", "tcp6" or "unix"
	Address   string // a canonical IP:port, or the socket's path
	ReusePort bool
	SSL       bool
	Backlog   int // 0: the system's maximum

	ProxyProtocol bool // each connection begins with a PROXY header, ahead of any TLS
}

// String returns the address as the conf file writes it.
func (l Listen) String() string {
	if l.Network == "unix" {
		return "unix:" + l.Address
	}
	return l.Address
}

// Listeners returns the addresses of all servers, in the order of the conf.
func (c *Config) Listeners() (all []Listen) {
	for _, s := range c.Servers {
		all = append(all, s.Listen...)
	}
	return all
}

const (
	maxListeners  = 64  // in all servers together
	maxSocketPath = 107 // sun_path, less its NUL
)

var defaultListen = Listen{Network: "tcp4", Address: "127.0.0.1:8080"}

func (p *parser) listen(s *Server) value {
	return value{min: 1, max: 8, set: func(args []string) error {
		l, err := p.parseAddress(args[0], "0.0.0.0")
		if err != nil {
			return err
		}
		bothFamilies, err := l.setParameters(args[1:])
		if err != nil {
			return err
		}
		if at := p.at; l.SSL && !s.UsesTLS() {
			p.later(func() error { return p.checkCertificates(s, at) })
		}
		if port, isAny := strings.CutPrefix(l.Address, "[::]:"); isAny && bothFamilies {
			// A socket for each family, so that no client has an IPv4 address in the form of IPv6.
			ipv4 := l
			ipv4.Network, ipv4.Address = "tcp4", "0.0.0.0:"+port
			if err := p.addListener(s, ipv4); err != nil || p.src.lacksIPv6() {
				return err
			}
		}
		return p.addListener(s, l)
	}, show: func() (lines []string) {
		for _, l := range s.Listen {
			lines = append(lines, words(l.String(), when(l.ReusePort, "reuseport"), when(l.SSL, "ssl"),
				when(l.ProxyProtocol, "proxy_protocol"), when(l.Backlog > 0, "backlog="+strconv.Itoa(l.Backlog))))
		}
		return lines
	}}
}

// addListener gives s an address that no server has yet.
func (p *parser) addListener(s *Server, l Listen) error {
	var taken []Listen
	for _, other := range p.servers {
		taken = append(taken, other.Listen...)
	}
	if len(taken) == maxListeners {
		return fmt.Errorf("more than %d listeners", maxListeners)
	}
	if i := slices.IndexFunc(taken, l.overlaps); i >= 0 {
		return fmt.Errorf("%s overlaps %s, at %s", l, taken[i], p.declared["address "+taken[i].String()])
	}
	s.Listen = append(s.Listen, l)
	return p.declare("address", l.String())
}

func (l *Listen) setParameters(args []string) (bothFamilies bool, err error) {
	for _, arg := range args {
		switch name, setting, _ := strings.Cut(arg, "="); {
		case arg == "reuseport" && l.Network == "unix":
			return false, errors.New("reuseport is for TCP, not for a unix socket")
		case arg == "reuseport":
			l.ReusePort = true
		case arg == "ssl":
			l.SSL = true
		case arg == "proxy_protocol":
			l.ProxyProtocol = true
		case name == "ipv6only":
			if setting != "on" && setting != "off" {
				return false, errors.New("ipv6only= takes on or off")
			}
			bothFamilies = setting == "off"
		case name == "backlog":
			if l.Backlog, err = parseNumber(setting, 1, 1<<30); err != nil {
				return false, fmt.Errorf("backlog: %w", err)
			}
		case arg == "http2":
			return false, errors.New(`http2 is a directive of its own: write "http2 on;" in the server block`)
		case arg == "quic":
			return false, errors.New("quic is not supported: prong speaks HTTP/1.1 and HTTP/2, so put a proxy in front for it")
		case arg == "default_server":
			return false, errors.New("default_server is not needed: an address belongs to one server")
		default:
			return false, unknownParameter(name, "reuseport", "ssl", "proxy_protocol", "backlog", "ipv6only")
		}
	}
	return bothFamilies, nil
}

func (p *parser) adminListen() value {
	c := p.config
	return one(func(arg string) error {
		if arg == "off" {
			return nil
		}
		// The pages have no password, so a bare port does not mean every interface.
		l, err := p.parseAddress(arg, "127.0.0.1")
		if err != nil {
			return err
		}
		c.Admin = &l
		p.later(func() error {
			taken := c.Listeners()
			if i := slices.IndexFunc(taken, l.overlaps); i >= 0 {
				return fmt.Errorf("admin_listen: %s overlaps the server's %s", l, taken[i])
			}
			return nil
		})
		return nil
	}, func() string {
		if c.Admin == nil {
			return "off"
		}
		return c.Admin.String()
	})
}

// parseAddress resolves no host name, so that a conf means the same at every
// reload and in every worker. A bare port listens on bareHost.
func (p *parser) parseAddress(arg, bareHost string) (Listen, error) {
	if path, ok := strings.CutPrefix(arg, "unix:"); ok {
		path, err := p.parsePath(path)
		if len(path) > maxSocketPath {
			err = fmt.Errorf("the socket path %.200q is longer than the system's limit of %d bytes", path, maxSocketPath)
		}
		return Listen{Network: "unix", Address: path}, err
	}
	host, portText, err := net.SplitHostPort(arg)
	if err != nil {
		if strings.Trim(arg, "0123456789") != "" {
			return Listen{}, fmt.Errorf("%.80q is not an address: write PORT, IP:PORT, [IPV6]:PORT or unix:PATH", arg)
		}
		host, portText = bareHost, arg
	}
	port, err := parseNumber(portText, 1, 65535)
	if err != nil {
		return Listen{}, fmt.Errorf("the port %w", err)
	}
	switch host {
	case "":
		host = bareHost
	case "*":
		host = "0.0.0.0"
	case "localhost":
		host = "127.0.0.1"
	}
	ip, err := netip.ParseAddr(host)
	if err != nil || checkName(host) != nil || strings.ContainsAny(host, "[]") {
		return Listen{}, fmt.Errorf("%.80q is not an IP address, and host names are not looked up", host)
	}
	l := Listen{Network: "tcp4", Address: netip.AddrPortFrom(ip.Unmap(), uint16(port)).String()}
	if ip.Unmap().Is6() {
		l.Network = "tcp6"
	}
	return l, nil
}

// overlaps reports whether the two could not both be bound.
func (l Listen) overlaps(other Listen) bool {
	if l.Network != other.Network || l.Network == "unix" {
		return l.Address == other.Address
	}
	a, b := netip.MustParseAddrPort(l.Address), netip.MustParseAddrPort(other.Address)
	return a.Port() == b.Port() && (a == b || a.Addr().IsUnspecified() || b.Addr().IsUnspecified())
}
