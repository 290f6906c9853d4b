//go:build linux && !prong_portable

package integration

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

func stockProxyConf(upstream, server string) string {
	return "worker_processes 4; http { shared_dict d 16m; cache main { shm d; lock_timeout 1m; lock_expiry 1m; } set upstream " + upstream +
		"; server { listen {{addr}} reuseport; " + server + " } }"
}

// countingUpstream gives storable answers that say its name, how many it has given, and the language that was asked for.
func countingUpstream(t *testing.T, name string) *httptest.Server {
	var calls atomic.Int64
	upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Surrogate-Key", "pages")
		if r.URL.Path == "/varied" {
			w.Header().Set("Vary", "Accept-Language")
		}
		fmt.Fprint(w, name, " ", calls.Add(1), r.Header.Get("Accept-Language"))
	}))
	t.Cleanup(upstream.Close)
	return upstream
}

func TestTheSampleProxyKeepsItsPagesUntilItsUpstreamChanges(t *testing.T) {
	t.Parallel()
	sample := strings.ReplaceAll(must.Read(t, harness.Root(t), "conf/proxy.conf"), "127.0.0.1:8080", "{{addr}}")
	confFor := func(name string) string {
		return strings.ReplaceAll(sample, "http://127.0.0.1:3000", countingUpstream(t, name).URL)
	}
	s := harness.Start(t, harness.Build(t, "cmd/prong"), confFor("old"))
	serves := func(want string) {
		t.Helper()
		for range 12 {
			must.Equal(t, s.Get("/a?b").Body, want)
		}
	}
	serves("old 1")
	for _, verb := range []string{"reload", "upgrade"} {
		before := s.Workers()
		s.MustRun(verb)
		s.AwaitWorkers(4, before...)
		serves("old 1")
	}
	victim := s.Workers()[0]
	s.SignalWorker(victim, syscall.SIGKILL)
	before := s.AwaitWorkers(4, victim)
	serves("old 1")

	s.WriteConf(confFor("new"))
	s.MustRun("reload")
	s.AwaitWorkers(4, before...)
	serves("new 1")
	must.Equal(t, s.Do("POST", "/a?b", "change").Body, "new 2")
	serves("new 3")
	s.Stop()
}

func TestTheAdviceForNginxsProxyNamesTheStockBinarysSettings(t *testing.T) {
	t.Parallel()
	adviceSays(t, "proxy_pass http://127.0.0.1:3000", "set upstream URL;")
	adviceSays(t, "proxy_cache_valid 10m", "httpcache", "set upstream_ttl TIME;")
	adviceSays(t, "proxy_read_timeout 5s", "set upstream_timeout TIME;")
}

func TestTheCacheVerbsTakeAProxysURLs(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, harness.Build(t, "cmd/prong"), stockProxyConf(countingUpstream(t, "page").URL, ""))
	pages := func() (bodies [3]string) {
		bodies[0] = s.Get("/a?b").Body
		for i, language := range []string{"de", "fr"} {
			bodies[1+i] = s.Do("GET", "/varied", "", "Accept-Language", language).Body
			must.Match(t, bodies[1+i], language+"$")
		}
		return bodies
	}
	last := pages()
	must.Say(t, s.MustRun("cache", "peek", "main", s.URL+"/a?b"), last[0])
	must.Say(t, strings.ToLower(s.MustRun("cache", "peek", "main", s.URL+"/varied")), "accept-language")
	for _, c := range []struct {
		verb    []string
		changed [3]bool
	}{
		{[]string{"delete", "main", s.URL + "/a?b"}, [3]bool{true, false, false}},
		{[]string{"delete", "main", s.URL + "/varied"}, [3]bool{false, true, true}},
		{[]string{"expire", "main", s.URL + "/a?b"}, [3]bool{true, false, false}},
		{[]string{"expire", "main", s.URL + "/varied"}, [3]bool{false, true, true}},
		{[]string{"invalidate", "main", "pages"}, [3]bool{true, true, true}},
		{[]string{"purge", "main"}, [3]bool{true, true, true}},
	} {
		must.Equal(t, pages(), last)
		s.MustRun(append([]string{"cache"}, c.verb...)...)
		now := pages()
		for i := range now {
			if (now[i] != last[i]) != c.changed[i] {
				t.Errorf("after %s, %q became %q", c.verb, last[i], now[i])
			}
		}
		last = now
	}
}

func TestTheCacheVerbsTakeAnySpellingOfAURL(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, harness.Build(t, "cmd/prong"), stockProxyConf(countingUpstream(t, "page").URL, ""))
	page := func() string {
		c, err := net.Dial("tcp", s.Addr)
		must.OK(t, err)
		defer c.Close()
		must.OK(t, c.SetDeadline(time.Now().Add(must.Patience)))
		fmt.Fprint(c, "GET / HTTP/1.0\r\nHost: a.test\r\n\r\n")
		answer, err := io.ReadAll(c)
		must.OK(t, err)
		_, body, _ := strings.Cut(string(answer), "\r\n\r\n")
		return body
	}
	calls := 1
	for _, url := range []string{"http://a.test", "HTTP://A.test/", "http://a.test:80/#top"} {
		for _, verb := range []string{"delete", "expire"} {
			want := fmt.Sprint("page ", calls)
			must.Equal(t, page(), want)
			must.Equal(t, s.MustRun("cache", "peek", "--raw", "main", url), want)
			s.MustRun("cache", verb, "main", url)
			calls++
		}
	}
	must.Equal(t, page(), fmt.Sprint("page ", calls))
	must.Say(t, s.Run("cache", "delete", "main", "/").Stderr, "had no key", "a whole URL")
}

func TestTheCacheVerbsTakeAnyOtherCachesKeyAsItIsSpelt(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, harness.Build(t, "cmd/prong"), "http { shared_dict d 4m; cache main { shm d; } set write_token x; server { listen {{addr}}; } }")
	const path = "/cache/http:%2F%2Fa.test%2F"
	s.Do("PUT", path, "value", "Authorization", "Bearer x")
	s.MustRun("cache", "delete", "main", "http://a.test")
	must.Equal(t, s.MustRun("cache", "peek", "--raw", "main", "http://a.test/"), "value")
}

func TestACrowdOnAColdURLOfTheProxyMakesOneCall(t *testing.T) {
	t.Parallel()
	for _, firstLeaves := range []string{"never", "before the others come", "while the others wait"} {
		t.Run("its first client leaves "+firstLeaves, func(t *testing.T) { testProxysCrowd(t, firstLeaves) })
	}
}

func testProxysCrowd(t *testing.T, firstLeaves string) {
	const others = 199
	var calls atomic.Int64
	gate := make(chan struct{})
	release := sync.OnceFunc(func() { close(gate) })
	upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		calls.Add(1)
		<-gate
		w.Header().Set("Cache-Control", "max-age=3600")
		fmt.Fprint(w, "page")
	}))
	defer upstream.Close()
	s := harness.Start(t, harness.Build(t, "cmd/prong"), stockProxyConf(upstream.URL, ""))
	var clients sync.WaitGroup
	defer clients.Wait()
	defer release()
	first, err := net.Dial("tcp", s.Addr)
	must.OK(t, err)
	defer first.Close()
	fmt.Fprintf(first, "GET /cold HTTP/1.1\r\nHost: %s\r\n\r\n", s.Addr)
	want := int64(1)
	must.Eventually(t, "the first call", func() bool { return calls.Load() == want })
	leave := func() {
		must.OK(t, first.(*net.TCPConn).CloseWrite())
		must.OK(t, first.SetDeadline(time.Now().Add(must.Patience)))
		answer, err := io.ReadAll(first)
		must.OK(t, err)
		must.Say(t, string(answer), "HTTP/1.1 499")
		want++
	}
	if firstLeaves == "before the others come" {
		leave()
	}
	for range others {
		clients.Go(func() {
			if got, err := harness.Fetch(nil, "GET", s.URL+"/cold", ""); err != nil || got.Body != "page" {
				t.Errorf("got %+v, %v", got, err)
			}
		})
	}
	must.Eventually(t, "each client to wait or call", func() bool { return int64(s.Status().Caches[0].Waits)+calls.Load() > others })
	if firstLeaves == "while the others wait" {
		leave()
	}
	must.Eventually(t, "the last call", func() bool { return calls.Load() >= want })
	release()
	clients.Wait()
	must.Equal(t, calls.Load(), want)
}

// The client has TLS too, and the stream a known length, so its pieces would fit in a buffer together.
func TestAStreamFromAnHTTPSUpstreamComesInPiecesThroughAReload(t *testing.T) {
	t.Parallel()
	gate := make(chan struct{})
	upstream := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		first := r.Header.Get("X-Forwarded-Proto") + "\n"
		w.Header().Set("Content-Length", strconv.Itoa(len(first+"last")))
		fmt.Fprint(w, first)
		w.(http.Flusher).Flush()
		select {
		case <-gate:
			fmt.Fprint(w, "last")
		case <-r.Context().Done():
		}
	}))
	t.Cleanup(upstream.Close)
	conf := stockProxyConf(upstream.URL, "ssl_certificate cert.pem; ssl_certificate_key key.pem;")
	s := harness.New(t, harness.Build(t, "cmd/prong"), strings.Replace(conf, "reuseport", "ssl", 1))
	roots := x509.NewCertPool()
	s.WriteCertificate("a.test", roots)
	s.Env = append(s.Env, "SSL_CERT_FILE="+s.WriteFile("roots.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: upstream.Certificate().Raw}), 0o644))
	s.Start()

	client := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}, Timeout: must.Patience}
	response, err := client.Get("https://" + s.Addr)
	must.OK(t, err)
	defer response.Body.Close()
	body := bufio.NewReader(response.Body)
	first, err := body.ReadString('\n')
	must.OK(t, err)
	must.Equal(t, first, "https\n")
	s.MustRun("reload")
	close(gate)
	rest, err := io.ReadAll(body)
	must.OK(t, err)
	must.Equal(t, string(rest), "last")
}

type zeroes struct{}

func (zeroes) Read(p []byte) (int, error) { clear(p); return len(p), nil }

func TestAGibibytePassesTheProxyInConstantMemory(t *testing.T) {
	harness.Long(t, "it sends 3 GiB")
	t.Parallel()
	const size = 1 << 30
	upstream := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPut {
			n, _ := io.Copy(io.Discard, r.Body)
			fmt.Fprint(w, n)
			return
		}
		w.Header().Set("Cache-Control", "max-age=3600")
		if r.URL.Path == "/sized" {
			w.Header().Set("Content-Length", strconv.Itoa(size))
		}
		_, _ = io.CopyN(w, zeroes{}, size) // the client checks what it gets
	}))
	defer upstream.Close()
	s := harness.Start(t, harness.Build(t, "cmd/prong"), stockProxyConf(upstream.URL, "request_buffering off; client_max_body_size 2g;"))
	peaks := func() (kiB int) {
		for _, pid := range s.Workers() {
			n, err := strconv.Atoi(strings.Fields(harness.ProcField(t, pid, "VmHWM"))[0])
			must.OK(t, err)
			kiB = max(kiB, n)
		}
		return kiB
	}
	before, client := peaks(), &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}
	for _, path := range []string{"/sized", "/chunked"} {
		response, err := client.Get(s.URL + path)
		must.OK(t, err)
		n, err := io.Copy(io.Discard, response.Body)
		response.Body.Close()
		must.OK(t, err)
		must.Equal(t, n, size)
	}
	request, err := http.NewRequest(http.MethodPut, s.URL, io.LimitReader(zeroes{}, size))
	must.OK(t, err)
	response, err := client.Do(request)
	must.OK(t, err)
	defer response.Body.Close()
	received, err := io.ReadAll(response.Body)
	must.OK(t, err)
	must.Equal(t, string(received), strconv.Itoa(size))

	grown := (peaks() - before) >> 10
	t.Logf("the largest worker's peak grew by %d MiB", grown)
	if grown > 128 {
		t.Error("that is not constant")
	}
}
