//go:build linux && !prong_portable

package integration

import (
	"context"
	"crypto/x509"
	"errors"
	"flag"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

var (
	serverReloads = flag.Int("servers.reloads", 20, "how often the test of both kinds of server reloads")
	streamMiB     = flag.Int64("servers.mib", 160, "the size of each upload and download, in MiB")
)

// twoServers is the servers app, which has a fasthttp server and a net/http one.
type twoServers struct {
	*harness.Server
	t     *testing.T
	addrs map[string]string // by kind of handler
}

// newTwoServers takes directives for the top level and for http, and options for each listen.
func newTwoServers(t *testing.T, top, both, listen string, env ...string) twoServers {
	std := harness.FreeAddr(t)
	s := harness.New(t, harness.App(t, "servers"), fmt.Sprintf(`%s
		http {
			shared_dict counts 1m; http2 on; %s
			server { listen {{addr}} %[3]s; }
			server std { listen %[4]s %[3]s; }
		}`, top, both, listen, std), env...)
	return twoServers{s, t, map[string]string{"fasthttp": s.Addr, "nethttp": std}}
}

// dialOnce makes a connection that speaks one version of HTTP, and that never retries a request.
func dialOnce(addr string, http2 bool) (*http.ClientConn, error) {
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetHTTP1(!http2)
	transport.Protocols.SetUnencryptedHTTP2(http2)
	return transport.NewClientConn(context.Background(), "http", addr)
}

// An http2Client goes on to a new connection when the server has told it to, and retries nothing.
type http2Client struct {
	addr string
	conn *http.ClientConn
}

func (c *http2Client) Do(method, path string) (harness.Response, error) {
	for {
		if c.conn == nil {
			var err error
			if c.conn, err = dialOnce(c.addr, true); err != nil {
				return harness.Response{}, err
			}
		}
		resp, err := harness.Fetch(&http.Client{Transport: c.conn}, method, "http://"+c.addr+path, "")
		// With this error, which has no name, the client has sent nothing. The counts would show it otherwise.
		if !strings.Contains(fmt.Sprint(err), "client conn not usable") {
			return resp, err
		}
		c.HangUp()
	}
}

func (c *http2Client) HangUp() {
	if c.conn != nil {
		c.conn.Close()
		c.conn = nil
	}
}

type keptClient interface {
	Do(method, path string) (harness.Response, error)
	HangUp()
}

// countOn has the client send numbered POSTs until it is stopped, and checks that each was handled once.
func countOn(c keptClient, name string, stop *atomic.Bool) error {
	defer c.HangUp()
	for n := 1; !stop.Load(); n++ {
		if resp, err := c.Do("POST", "/count/"+name); err != nil || resp.Body != fmt.Sprint(n) {
			return fmt.Errorf("%s, POST number %d got %+v: %w", name, n, resp, err)
		}
		time.Sleep(time.Duration(n%5) * time.Millisecond) // so that some connections are idle at the switch
	}
	return nil
}

// runH2load sends batches until it is stopped, since h2load cannot connect a second time.
func (s twoServers) runH2load(h2load, kind string, stop *atomic.Bool) error {
	const batch = 400
	url := "http://" + s.addrs[kind] + "/count/h2load-" + kind
	sent := 0
	for ; !stop.Load(); sent += batch {
		out := harness.Run(s.t, exec.Command(h2load, "-n", fmt.Sprint(batch), "-c", "4", "-m", "8", url)).Stdout
		if !strings.Contains(out, fmt.Sprint(batch, " succeeded, 0 failed")) {
			return errors.New(out)
		}
	}
	s.t.Logf("h2load sent %d requests to %s", sent, kind)
	if resp, err := harness.Fetch(nil, "GET", url, ""); err != nil || resp.Body != fmt.Sprint(sent+1) {
		return fmt.Errorf("after %d requests the count is %+v: %w", sent, resp, err)
	}
	return nil
}

func TestReloadsFailNoRequestOfEitherVersionToEitherHandler(t *testing.T) {
	harness.Long(t, "keeps a server under load from several kinds of client")
	t.Parallel()
	h2load := harness.Tool(t, "h2load")
	s := newTwoServers(t, "worker_processes 2;", "keepalive_min_timeout 5s;", "")
	s.Start()

	var stop atomic.Bool
	var wg sync.WaitGroup
	report := func(err error) {
		if err != nil {
			t.Error(err)
		}
	}
	for kind, addr := range s.addrs {
		wg.Go(func() { report(countOn(harness.NewPlainClient(t, addr), "one-"+kind, &stop)) })
		wg.Go(func() { report(countOn(&http2Client{addr: addr}, "two-"+kind, &stop)) })
		wg.Go(func() { report(s.runH2load(h2load, kind, &stop)) })
	}
	for i := 1; i <= *serverReloads && !t.Failed(); i++ {
		report(s.Tell(control.Reload))
		if i%10 == 0 {
			report(s.Tell(control.Upgrade))
		}
	}
	s.AwaitWorkers(2)
	stop.Store(true)
	wg.Wait()
	must.Equal(t, s.Status().WorkerRestarts, 0)
	s.Stop()
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) { return len(p), nil }

// eachConnection calls use with a new connection of each version to each server.
func (s twoServers) eachConnection(use func(c *http.ClientConn, url string)) {
	for kind, addr := range s.addrs {
		for _, http2 := range []bool{false, true} {
			s.t.Logf("%s, HTTP/2: %v", kind, http2)
			c, err := dialOnce(addr, http2)
			must.OK(s.t, err)
			use(c, "http://"+addr)
			c.Close()
		}
	}
}

func TestUploadsAndDownloadsTakeConstantMemory(t *testing.T) {
	t.Parallel()
	s := newTwoServers(t, "worker_processes 1;", "request_buffering off; client_max_body_size 0; access_log access.log;", "")
	s.Start()
	size := *streamMiB << 20
	s.eachConnection(func(c *http.ClientConn, url string) {
		transfer := func(method, path string, body io.Reader, to io.Writer) int64 {
			req, err := http.NewRequest(method, url+path, body)
			must.OK(t, err)
			resp, err := c.RoundTrip(req)
			must.OK(t, err)
			defer resp.Body.Close()
			n, err := io.Copy(to, resp.Body)
			must.OK(t, err)
			return n
		}
		must.Equal(t, transfer("GET", fmt.Sprint("/download/", size), nil, io.Discard), size)
		var answer strings.Builder
		transfer("PUT", "/upload", io.LimitReader(zeros{}, size), &answer)
		must.Equal(t, answer.String(), fmt.Sprint(size, nil))
	})
	workerApp{Server: s.Server, t: t}.requireMemoryBelow(s.Workers()[0], 64)
	s.Stop()
	must.Equal(t, strings.Count(s.ReadFile("access.log"), fmt.Sprintf(`" 200 %d `, size)), 4)
}

func TestAClientThatLeavesEndsItsContextInTheWorker(t *testing.T) {
	t.Parallel()
	s := newTwoServers(t, "worker_processes 1;", "", "")
	s.Start()
	requests := 0
	awaitLogged := func(text string) {
		must.Eventually(t, text, func() bool { return strings.Count(s.Log(), text) == requests })
	}
	s.eachConnection(func(c *http.ClientConn, url string) {
		requests++
		failed := make(chan error)
		go func() { failed <- must.Err(harness.Fetch(&http.Client{Transport: c}, "GET", url+"/wait", "")) }()
		awaitLogged("msg=waiting")
		left := time.Now()
		c.Close()
		awaitLogged("the context ended")
		t.Log("it ended within", time.Since(left))
		must.Equal(t, must.Receive(t, failed) != nil, true)
	})
}

func TestHTTP2IsChosenByALPN(t *testing.T) {
	t.Parallel()
	curl := harness.Tool(t, "curl")
	for godebug, best := range map[string]string{"": "2", "http2server=0": "1.1"} {
		s := newTwoServers(t, "worker_processes 1;", "ssl_certificate cert.pem; ssl_certificate_key key.pem;", "ssl", "GODEBUG="+godebug)
		s.WriteCertificate("app", x509.NewCertPool())
		s.Start()
		for _, addr := range s.addrs {
			// The answer to HTTP/1.0 may be of either minor version.
			for flag, want := range map[string]string{"--http2": best, "--http1.1": "1.1", "--http1.0": "1(.[01])?"} {
				got := harness.Run(t, exec.Command(curl, "-sS", "--noproxy", "*", "--cacert", s.Dir+"/cert.pem", flag,
					"-w", " %{http_version}", "https://"+addr+"/client"))
				must.Match(t, got.Stdout+got.Stderr, "^127.0.0.1 "+want+"$")
			}
		}
	}
}

func TestOneProcessServesBothKindsOfHandler(t *testing.T) {
	t.Parallel()
	s := newTwoServers(t, "master_process off;", "", "")
	s.Start()
	requests := 0
	s.eachConnection(func(c *http.ClientConn, url string) {
		requests++
		resp, err := harness.Fetch(&http.Client{Transport: c}, "POST", url+"/count/all", "")
		must.OK(t, err)
		must.Equal(t, resp.Body, fmt.Sprint(requests))
	})
	must.Equal(t, len(s.Group()), 1)
	s.Stop()
}
