package lifecycle

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/internal/httpserver"
)

// A listening is a runtime that is set up, and whose unnamed server has a listener.
type listening struct {
	*Runtime
	net.Listener
	t       *testing.T
	log     *must.Buffer
	sockets []*httpserver.Listener // one on loopback for each listen directive
	drain   func()
	finish  func() bool
}

func listen(t *testing.T, top, server string, files *workermsg.TLS) *listening {
	r, log := recorded(t, top+"http { server { "+server+" } }")
	l := &listening{Runtime: r, t: t, log: log, drain: sync.OnceFunc(func() { r.Drain() }), finish: sync.OnceValue(r.Finish)}
	r.env.Conf.IsForTest, r.env.Conf.Servers[0].KeepaliveMinTimeout = false, time.Hour
	var err error
	r.env.TLS, err = tlsConfigs(r.env.Conf, map[string]*workermsg.TLS{"": files})
	must.OK(t, err)
	for _, line := range r.env.Conf.Servers[0].Listen {
		bound, err := resource.Listen(config.Listen{Network: "tcp4", Address: "127.0.0.1:0"})
		must.OK(t, err)
		socket, err := httpserver.NewListener(bound, line.SSL)
		must.OK(t, errors.Join(err, bound.Close()))
		t.Cleanup(func() { socket.Close() })
		socket.ProxyProtocol = line.ProxyProtocol
		l.sockets = append(l.sockets, socket)
	}
	r.NoteAddrs(Listeners{"": l.sockets})
	must.OK(t, r.Setup(func(r *Runtime) (err error) {
		l.Listener, err = r.Unnamed().Listener()
		return err
	}))
	t.Cleanup(func() { l.drain(); l.finish() })
	return l
}

func (l *listening) start() *listening {
	l.Start(Listeners{"": l.sockets})
	return l
}

func (l *listening) dial(socket int, says string) net.Conn {
	c, err := net.Dial("tcp", l.sockets[socket].Addr().String())
	must.OK(l.t, err)
	l.t.Cleanup(func() { c.Close() })
	must.OK(l.t, c.SetDeadline(time.Now().Add(must.Patience)))
	must.OK(l.t, must.Err(io.WriteString(c, says)))
	return c
}

// accepted gives what Accept returns, and is closed when that fails.
func (l *listening) accepted() <-chan net.Conn {
	conns := make(chan net.Conn, 10)
	l.Go(func(context.Context) error {
		defer close(conns)
		for {
			c, err := l.Accept()
			if err != nil {
				return fmt.Errorf("serving: %w", err)
			}
			conns <- c
		}
	})
	return conns
}

func readLine(t *testing.T, c net.Conn) string {
	t.Helper()
	line, err := bufio.NewReader(c).ReadString('\n')
	must.OK(t, err)
	return strings.TrimSpace(line)
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

func TestAListenerExcludesHandlersAndASecondCall(t *testing.T) {
	handler := func(s *Server) { s.HandleHTTP(http.NotFoundHandler()) }
	r, _ := recorded(t, "")
	must.Say(t, r.Setup(func(r *Runtime) error {
		must.OK(t, must.Err(r.Unnamed().Listener()))
		must.Say(t, must.Err(r.Unnamed().Listener()).Error(), "called before")
		handler(r.Unnamed())
		return nil
	}).Error(), "HandleHTTP: a server takes either Listener or handlers")
	must.Say(t, must.Err(r.Unnamed().Listener()).Error(), "after setup returned")

	r, _ = recorded(t, "")
	handler(r.Unnamed())
	must.Is(t, must.Err(r.Unnamed().Listener()), errListens)
}

func TestAListenerJoinsItsSocketsAndEndsQuietly(t *testing.T) {
	l := listen(t, "worker_shutdown_timeout 1h;", "listen 1; listen 2;", nil)
	must.Equal(t, l.Addr().String(), l.sockets[0].Addr().String())
	conns := l.accepted()
	l.dial(0, "0\n")
	time.Sleep(20 * time.Millisecond) // on a slow machine the test is only less strict
	must.Equal(t, len(conns), 0)
	l.start()
	first := must.Receive(t, conns)
	must.Equal(t, readLine(t, first), "0")
	client := l.dial(1, "1\n")
	second := must.Receive(t, conns)
	must.Equal(t, readLine(t, second), "1")

	l.drain()
	finished := make(chan bool, 1)
	go func() { finished <- l.finish() }()
	must.Equal(t, must.Receive(t, conns), nil)
	must.Equal(t, isClosed(l.Draining()), true)
	must.Is(t, must.Err(l.Accept()), net.ErrClosed)
	first.Close()
	first.Close()
	time.Sleep(20 * time.Millisecond) // likewise
	must.Equal(t, len(finished), 0)
	fmt.Fprintln(second, "still here")
	must.Equal(t, readLine(t, client), "still here")
	second.Close()
	must.Equal(t, must.Receive(t, finished), true)
	must.Equal(t, l.log.String(), "")
}

func TestTheAppLearnsOfADrainOnlyWhenItHasTakenUpItsConnections(t *testing.T) {
	l := listen(t, "worker_shutdown_timeout 1h;", "listen 1;", nil).start()
	conns := l.accepted()
	l.dial(0, "hello\n")
	c := must.Receive(t, conns)
	defer c.Close()
	l.drain()
	time.Sleep(400 * time.Millisecond) // longer than a connection in use holds it up
	must.Equal(t, isClosed(l.Draining()), false)
	readLine(t, c)
	must.Receive(t, l.Draining())
}

func TestADrainLogsTheConnectionsThatItCuts(t *testing.T) {
	l := listen(t, "worker_shutdown_timeout 20ms;", "listen 1;", nil).start()
	client := l.dial(0, "")
	must.Receive(t, l.accepted())
	l.drain()
	must.Equal(t, l.finish(), false)
	must.Say(t, l.log.String(), `cut a connection that the app had not closed" client=`+client.LocalAddr().String())
	must.Is(t, must.Err(client.Read(make([]byte, 1))), io.EOF)
}

func TestADrainClosesAMuteClientOnlyIfItOwesHTTP2sPreface(t *testing.T) {
	l := listen(t, "worker_shutdown_timeout 1h;", "listen 1; http2 on;", nil)
	l.env.Conf.Servers[0].KeepaliveMinTimeout = 0
	must.OK(t, l.buildServers())
	conns := l.start().accepted()
	subscriber, feed := l.dial(0, ""), must.Receive(t, conns)
	defer feed.Close()
	fmt.Fprintln(feed, "news")
	must.Equal(t, readLine(t, subscriber), "news")
	l.dial(0, "")
	mute := must.Receive(t, conns)
	must.OK(t, mute.SetDeadline(time.Now().Add(must.Patience)))
	l.drain()
	must.Is(t, must.Err(mute.Read(make([]byte, 1))), net.ErrClosed)
	fmt.Fprintln(feed, "more news")
	must.Equal(t, readLine(t, subscriber), "more news")
}

func TestASetupThatIsCalledOffClosesItsListener(t *testing.T) {
	l := listen(t, "", "listen 1;", nil)
	conns := l.accepted()
	l.drain()
	must.Equal(t, must.Receive(t, conns), nil)
}

func TestAListenerKeepsToWorkerConnections(t *testing.T) {
	l := listen(t, "events { worker_connections 1; }", "listen 1;", nil).start()
	conns := l.accepted()
	l.dial(0, "")
	first := must.Receive(t, conns)
	l.dial(0, "")
	must.Eventually(t, "a warning", func() bool { return strings.Contains(l.log.String(), "worker_connections are not enough") })
	must.Equal(t, len(conns), 0)
	first.Close()
	must.Receive(t, conns).Close()
}

func TestASlowProxyHeaderHoldsUpNobody(t *testing.T) {
	for trusted, want := range map[string]string{"127.0.0.1": "192.0.2.1:", "10.0.0.1": "127.0.0.1:"} {
		l := listen(t, "", "listen 1 proxy_protocol; client_header_timeout 1h; set_real_ip_from "+trusted+";", nil).start()
		conns := l.accepted()
		slow := l.dial(0, "PROXY TC")
		must.Equal(t, must.Err(l.dial(0, "no header\n").Read(make([]byte, 1))) != nil, true)
		l.dial(0, "PROXY TCP4 192.0.2.1 192.0.2.2 5 6\r\nhello\n")
		c := must.Receive(t, conns)
		must.Say(t, c.RemoteAddr().String(), want)
		must.Equal(t, readLine(t, c), "hello")
		must.Say(t, l.log.String(), "had no PROXY header")
		c.Close()
		slow.Close()
	}
	l := listen(t, "", "listen 1 proxy_protocol; client_header_timeout 10ms; set_real_ip_from 127.0.0.1;", nil).start()
	l.accepted()
	must.Is(t, must.Err(l.dial(0, "").Read(make([]byte, 1))), io.EOF)
}

func TestAListenerGivesTLSConnectionsOfVerifiedClients(t *testing.T) {
	pair := func(name string) (workermsg.KeyPair, []tls.Certificate) {
		certificate, key := harness.Certificate(t, name)
		parsed, err := tls.X509KeyPair(certificate, key)
		must.OK(t, err)
		return workermsg.KeyPair{Certificate: certificate, Key: key}, []tls.Certificate{parsed}
	}
	own, _ := pair("server")
	authority, known := pair("known")
	_, unknown := pair("unknown")
	for http2, want := range map[string]string{"off": "", "on": "h2"} {
		files := &workermsg.TLS{ClientCAs: authority.Certificate}
		files.Add(own)
		l := listen(t, "", "listen 1 ssl; ssl_certificate c; ssl_certificate_key k; ssl_client_certificate a; ssl_verify_client on; http2 "+http2+";", files).start()
		conns := l.accepted()
		connect := func(shown []tls.Certificate) *tls.Conn {
			c := tls.Client(l.dial(0, ""), &tls.Config{
				InsecureSkipVerify: true, NextProtos: []string{"mqtt", cmp.Or(want, "xmpp-client")},
				GetClientCertificate: func(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
					return &append(shown, tls.Certificate{})[0], nil
				},
			})
			must.OK(t, c.Handshake())
			return c
		}
		silent := l.dial(0, "")
		for _, shown := range [][]tls.Certificate{nil, unknown} {
			must.Say(t, must.Err(connect(shown).Read(make([]byte, 1))).Error(), "remote error")
		}
		fmt.Fprintln(connect(known), "hello")
		c := must.Receive(t, conns).(*tls.Conn)
		must.Equal(t, c.ConnectionState().VerifiedChains[0][0].Subject.CommonName, "known")
		must.Equal(t, c.ConnectionState().NegotiatedProtocol, want)
		must.Equal(t, readLine(t, c), "hello")
		c.Close()
		silent.Close()
	}
}

func TestOnlyTheErrorsOfAStopAreLeftOutOfTheLog(t *testing.T) {
	broke := errors.New("it broke")
	for err, want := range map[error]bool{
		http.ErrServerClosed:                              true,
		fmt.Errorf("rpc: %w", httpserver.ErrDrained):      true,
		errors.Join(http.ErrServerClosed, nil):            true,
		errors.Join(httpserver.ErrDrained, broke):         false,
		fmt.Errorf("writing a report: %w", net.ErrClosed): false,
	} {
		r, log := startedRuntime(t, "")
		r.Go(func(context.Context) error { <-r.Draining(); return err })
		r.Drain()
		r.Finish()
		must.Equal(t, log.String() == "", want)
	}
	r, log := recorded(t, "")
	r.Go(func(context.Context) error { return http.ErrServerClosed })
	r.waitForGo(t.Context())
	must.Say(t, log.String(), "Server closed")
}
