package config

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/prong/prong/internal/config/syntax"
)

// Server is a server block, with what it inherits from http.
type Server struct {
	Name      string   // empty for the unnamed server
	Listen    []Listen // never empty
	AccessLog AccessLog
	TLS       TLS
	RealIP    RealIP

	HTTP2          bool
	StreamRequests bool          // request_buffering is off
	SlowRequest    time.Duration // slow_request_log; 0: off

	// ClientMaxBodySize is 0 for no limit. That, or more than [MaxBufferedBody], needs bodies that
	// stream. A conf cannot show whether the app will call HandleHTTP, so the worker checks it.
	ClientMaxBodySize   int64
	HeaderBuffers       int // a request's head may take HeaderBuffers * HeaderBufferSize
	HeaderBufferSize    int
	ClientHeaderTimeout time.Duration
	ClientBodyTimeout   time.Duration
	SendTimeout         time.Duration
	KeepaliveTimeout    time.Duration // 0: no keep-alive
	KeepaliveMinTimeout time.Duration
}

// MaxBufferedBody is the largest client_max_body_size of a server that holds bodies in memory.
const MaxBufferedBody = 2 << 30

const maxHeaderBuffers = 16 << 20

// Title names the server in a message.
func (s *Server) Title() string {
	if s.Name == "" {
		return "the unnamed server"
	}
	return fmt.Sprintf("server %q", s.Name)
}

// inheritedDirectives may stand in http, in server or in both.
func (p *parser) inheritedDirectives(s *Server) []directive {
	return []directive{
		{name: "access_log", args: "off|PATH [combined|json]", def: "off", value: p.accessLog(&s.AccessLog)},
		{name: "slow_request_log", args: "TIME|off", def: "off", value: orOff(&s.SlowRequest, duration(&s.SlowRequest, positive))},
		{name: "http2", args: "on|off", def: "off", value: toggle(&s.HTTP2, "on")},
		{name: "ssl_certificate", args: "PATH", repeats: true, value: p.paths(&s.TLS.Certificates)},
		{name: "ssl_certificate_key", args: "PATH", repeats: true, value: p.paths(&s.TLS.Keys)},
		{name: "ssl_client_certificate", args: "PATH", value: p.path(&s.TLS.ClientCAs)},
		{name: "ssl_verify_client", args: "on|off|optional|optional_no_ca", def: "off", value: verifyClient(&s.TLS.VerifyClient)},
		{name: "set_real_ip_from", args: "ADDRESS|CIDR|unix:", repeats: true, value: trustedProxy(&s.RealIP)},
		{name: "real_ip_header", args: "HEADER|proxy_protocol", value: realIPHeader(&s.RealIP)},
		{name: "real_ip_recursive", args: "on|off", def: "off", value: toggle(&s.RealIP.Recursive, "on")},
		{name: "request_buffering", args: "on|off", def: "on", value: whenOff(&s.StreamRequests)},
		{name: "client_max_body_size", args: "SIZE", def: "1m", value: size(&s.ClientMaxBodySize, 0, maxSize)},
		{name: "large_client_header_buffers", args: "NUMBER SIZE", def: "4 8k", value: headerBuffers(s)},
		{name: "client_header_timeout", args: "TIME", def: "60s", value: duration(&s.ClientHeaderTimeout, positive)},
		{name: "client_body_timeout", args: "TIME", def: "60s", value: duration(&s.ClientBodyTimeout, positive)},
		{name: "send_timeout", args: "TIME", def: "60s", value: duration(&s.SendTimeout, positive)},
		{name: "keepalive_timeout", args: "TIME", def: "75s", value: duration(&s.KeepaliveTimeout, 0)},
		{name: "keepalive_min_timeout", args: "TIME", def: "2s", value: duration(&s.KeepaliveMinTimeout, 0)},
	}
}

func (p *parser) serverDirectives(s *Server) []directive {
	listen := directive{name: "listen", args: "ADDRESS [reuseport] [ssl] [proxy_protocol] [backlog=NUMBER] [ipv6only=on|off]", repeats: true, value: p.listen(s)}
	return append([]directive{listen}, p.inheritedDirectives(s)...)
}

// A serverBlock is a Server while the conf is being read.
//
// Inheritance is nginx's: a server takes all the lines of a directive from http, wherever they
// stand there, unless it has a line of that directive itself. So the lines of both levels are
// recorded as they are read, and finishServers gives each server those of http that it lacks.
type serverBlock struct {
	Server
	opened position
	uses   []use // its own, and in the end those that it inherits too
}

// A use is one directive, where it stands in the conf.
type use struct {
	name string
	args []string
	at   position

	isInherited bool
}

// recording makes the directives add to uses.
func (p *parser) recording(uses *[]use, directives []directive) []directive {
	for i, d := range directives {
		directives[i].set = func(args []string) error {
			*uses = append(*uses, use{name: d.name, args: args, at: p.at})
			return d.set(args)
		}
	}
	return directives
}

// useOf returns the block's first use of a directive.
func (b *serverBlock) useOf(name string) (use, bool) {
	i := slices.IndexFunc(b.uses, func(l use) bool { return l.name == name })
	if i < 0 {
		return use{}, false
	}
	return b.uses[i], true
}

func (p *parser) openServer(args []string) ([]directive, error) {
	name := ""
	if len(args) == 1 {
		name = args[0]
		if err := checkName(name); err != nil {
			return nil, err
		}
	}
	for _, other := range p.servers {
		switch {
		case other.Name != name:
		case name == "":
			return nil, fmt.Errorf("only one may have no name, and that is at %s: write server NAME { ... }", other.opened)
		default:
			return nil, fmt.Errorf("%q is already declared at %s", name, other.opened)
		}
	}
	if len(p.servers) == maxListeners {
		return nil, fmt.Errorf("more than %d servers", maxListeners)
	}
	b := p.addServer(name)
	return p.recording(&b.uses, p.serverDirectives(&b.Server)), nil
}

func (p *parser) addServer(name string) *serverBlock {
	b := &serverBlock{Server: Server{Name: name}, opened: p.at}
	applyDefaults(p.inheritedDirectives(&b.Server))
	p.servers = append(p.servers, b)
	return b
}

// finishServers completes each server, once all of http has been read, and puts it in the Config.
func (p *parser) finishServers() error {
	if len(p.servers) == 0 {
		p.addServer("")
	}
	for _, b := range p.servers {
		if err := p.inherit(b); err != nil {
			return err
		}
		if err := p.listenByDefault(b); err != nil {
			return b.opened.errorf("%s has no listen, %w", b.Title(), err)
		}
		if err := p.checkVerifyClient(b); err != nil {
			return err
		}
		if err := p.settleRealIPHeader(b); err != nil {
			return err
		}
		p.config.Servers = append(p.config.Servers, b.Server)
	}
	return p.checkTLSHasEffect()
}

func (p *parser) inherit(b *serverBlock) error {
	own := map[string]bool{}
	for _, l := range b.uses {
		own[l.name] = true
	}
	inherited := slices.DeleteFunc(slices.Clone(p.httpUses), func(l use) bool { return own[l.name] })
	directives := p.inheritedDirectives(&b.Server)
	for _, l := range inherited {
		d, _ := find(directives, l.name)
		if err := d.set(l.args); err != nil {
			return l.at.errorf("%s: %w", l.name, err)
		}
		l.isInherited = true
		b.uses = append(b.uses, l)
	}
	return nil
}

func (p *parser) listenByDefault(b *serverBlock) error {
	switch {
	case len(b.Listen) > 0:
		return nil
	case b.Name != "":
		return errors.New("and only the unnamed server has a default")
	}
	if err := p.addListener(&b.Server, defaultListen); err != nil {
		return fmt.Errorf("and cannot take the default: %w", err)
	}
	return nil
}

func headerBuffers(s *Server) value {
	return value{min: 2, max: 2, set: func(args []string) error {
		count, err := parseNumber(args[0], 1, 1024)
		if err != nil {
			return err
		}
		size, err := parseSize(args[1], 1<<10, maxHeaderBuffers)
		if err != nil {
			return err
		}
		if int64(count)*size > maxHeaderBuffers {
			return fmt.Errorf("the buffers add up to more than %s", syntax.FormatSize(maxHeaderBuffers))
		}
		s.HeaderBuffers, s.HeaderBufferSize = count, int(size)
		return nil
	}, show: func() []string {
		return []string{words(strconv.Itoa(s.HeaderBuffers), syntax.FormatSize(int64(s.HeaderBufferSize)))}
	}}
}
