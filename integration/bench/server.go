//go:build linux && !prong_portable

package main

import (
	"embed"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/prong/prong/internal/sys/freeport"
	"github.com/prong/prong/internal/testutil/harness"
)

//go:embed scripts
var scripts embed.FS

// side is one of the programs compared.
type side string

const (
	prong     side = "prong"
	nginx     side = "nginx"
	bare      side = "fasthttp"
	netHTTP   side = "net/http"
	otter     side = "otter"
	fastcache side = "fastcache"
	freecache side = "freecache"
	redis     side = "Redis"

	// These are prong too, doing the same work in a plainer way.
	singly   side = "Get"
	untagged side = "no tags"
)

// server is a running side.
type server struct {
	side       side
	dir, addr  string
	secondAddr string     // of the second listener, if there is one
	processes  []*process // for prong and nginx, the master
	workers    []*conn    // one connection to each
	ports      []io.Closer
	startup    time.Duration
	profile    func(path string) error // for a prong that lacks the route /profile
}

// listener is the kind of a server's second listener. The first is plain, and the driver uses it too.
type listener int

const (
	noListener listener = iota
	tlsListener
	http2Listener   // by prior knowledge
	netHTTPListener // with a net/http handler behind it
)

// settings are what a workload chooses of a side's conf.
type settings struct {
	workers, zone int
	files         int // the connections that a worker must be able to hold; by default 2,048
	second        listener
	logged        bool   // there is an access log
	origin        string // the address behind a proxy
}

// start starts a side with a zone of that size, connects to each of its workers and pins them.
func (l *lab) start(side side, workers, zone int) (*server, error) {
	return l.startWith(side, settings{workers: workers, zone: zone})
}

// prepare gives a side its folder, its address and its files.
func (l *lab) prepare(side side, set settings) (*server, error) {
	if l.small {
		set.zone = min(set.zone, 16*mib)
	}
	s := &server{side: side}
	l.servers = append(l.servers, s)
	var err error
	if s.dir, err = os.MkdirTemp(l.dir, ""); err != nil {
		return nil, err
	}
	if s.addr, err = s.reserveAddr(); err != nil {
		return nil, err
	}
	return s, s.writeScripts(set)
}

func (l *lab) startWith(side side, set settings) (*server, error) {
	workers := set.workers
	s, err := l.prepare(side, set)
	if err != nil {
		return nil, err
	}
	began := time.Now()
	if err := l.launch(s, workers); err != nil {
		return nil, err
	}
	if err := l.await(func() error { return l.meetWorker(s, workers) }); err != nil {
		return nil, err
	}
	s.startup = time.Since(began)
	for i, w := range s.workers {
		cpus := l.cpus
		if workers <= len(cpus) {
			cpus = cpus[i : i+1]
		}
		if err := pin(w.pid, cpus...); err != nil {
			return nil, err
		}
	}
	return s, nil
}

// extras returns the directives that set asks for, for the server block and for beside it. It
// writes the files that they name.
func (s *server) extras(set settings) (inside, beside string, err error) {
	if set.logged {
		inside = "access_log access.log;"
		if s.side == nginx { // buffered, as prong's is
			inside = "access_log access.log combined buffer=64k flush=1s;"
		}
	}
	if set.second == noListener {
		return inside, "", nil
	}
	if s.secondAddr, err = s.reserveAddr(); err != nil {
		return "", "", err
	}
	listen := "listen " + s.secondAddr + " reuseport"
	switch {
	case set.second == netHTTPListener:
		return inside, "server nethttp { " + listen + "; }", nil
	case set.second == http2Listener && s.side == nginx:
		return inside + listen + " http2;", "", nil
	case set.second == http2Listener:
		return inside + listen + "; http2 on;", "", nil
	}
	inside += listen + " ssl; ssl_certificate cert.pem; ssl_certificate_key cert.pem;"
	if s.side == nginx { // what Go chooses
		inside += "ssl_protocols TLSv1.3; ssl_prefer_server_ciphers on; ssl_conf_command Ciphersuites TLS_AES_128_GCM_SHA256;"
	}
	cert, key, err := harness.NewCertificate("bench")
	return inside, "", errors.Join(err, os.WriteFile(filepath.Join(s.dir, "cert.pem"), append(cert, key...), 0o600))
}

func (s *server) writeScripts(set settings) error {
	inside, beside, err := s.extras(set)
	if err != nil {
		return err
	}
	fill := strings.NewReplacer("{{workers}}", strconv.Itoa(set.workers), "{{zone}}", strconv.Itoa(set.zone),
		"{{files}}", strconv.Itoa(max(set.files, 2048)), "{{addr}}", s.addr, "{{extras}}", inside, "{{servers}}", beside, "{{origin}}", set.origin)
	files, err := scripts.ReadDir("scripts")
	for _, f := range files {
		text, err := scripts.ReadFile("scripts/" + f.Name())
		if err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(s.dir, f.Name()), []byte(fill.Replace(string(text))), 0o600); err != nil {
			return err
		}
	}
	return err
}

func (l *lab) launch(s *server, workers int) error {
	switch s.side {
	case prong:
		return s.spawn(nil, filepath.Join(l.bin, "app"), "run", "-c", "prong.conf")
	case nginx:
		return s.spawn(nil, locate("nginx"), "-p", s.dir, "-c", "nginx.conf", "-e", "stderr")
	}
	args := []string{string(s.side), s.addr}
	if s.side == netHTTP {
		args = append(args, s.secondAddr)
	}
	if s.side == redis {
		addr, err := l.launchRedis(s)
		if err != nil {
			return err
		}
		args = append(args, addr)
	}
	for range workers {
		if err := s.spawn([]string{"GOMAXPROCS=1"}, filepath.Join(l.bin, "rivals"), args...); err != nil {
			return err
		}
	}
	return nil
}

func (l *lab) launchRedis(s *server) (addr string, err error) {
	if addr, err = s.reserveAddr(); err != nil {
		return "", err
	}
	host, port, _ := net.SplitHostPort(addr)
	if err := s.spawn(nil, locate("redis-server"), "--bind", host, "--port", port, "--save", ""); err != nil {
		return "", err
	}
	err = l.await(func() error {
		if !harness.Listening(addr) {
			return errors.Join(errors.New("redis-server does not listen"), s.processes[0].alive())
		}
		return nil
	})
	if err != nil {
		return "", err
	}
	return addr, pin(s.processes[0].pid(), l.cpus...)
}

func (s *server) spawn(env []string, program string, args ...string) error {
	p, err := spawn(s.dir, env, program, args...)
	if err == nil {
		s.processes = append(s.processes, p)
	}
	return err
}

// meetWorker makes a connection, keeps it if it reached a new worker, and fails until it has them all.
func (l *lab) meetWorker(s *server, workers int) error {
	for _, p := range s.processes {
		if err := p.alive(); err != nil {
			return err
		}
	}
	c, err := dial(l.ctx, s.addr)
	if err != nil {
		return err
	}
	if slices.ContainsFunc(s.workers, func(w *conn) bool { return w.pid == c.pid }) {
		c.close()
	} else {
		s.workers = append(s.workers, c)
	}
	if len(s.workers) < workers {
		return fmt.Errorf("only %d of %d workers answer", len(s.workers), workers)
	}
	return nil
}

// stop may be called more than once.
func (s *server) stop() {
	for _, w := range s.workers {
		w.close()
	}
	for _, p := range slices.Backward(s.processes) {
		p.end(syscall.SIGTERM)
	}
	for _, hold := range s.ports {
		hold.Close()
	}
}

// reserveAddr returns an address that stays the server's until it stops. With reuseport, two
// servers that were given one port would share its clients in silence.
func (s *server) reserveAddr() (string, error) {
	port, hold, err := freeport.Reserve()
	if err != nil {
		return "", err
	}
	s.ports = append(s.ports, hold)
	return "127.0.0.1:" + strconv.Itoa(port), nil
}
