package harness

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/prong/prong/internal/sys/freeport"
	"github.com/prong/prong/internal/testutil/must"
)

// FreePort reserves a port until the test ends.
func FreePort(t testing.TB) int {
	t.Helper()
	port, hold, err := freeport.Reserve()
	must.OK(t, err)
	t.Cleanup(func() { hold.Close() })
	return port
}

// FreeAddr returns 127.0.0.1 with a FreePort.
func FreeAddr(t testing.TB) string {
	t.Helper()
	return fmt.Sprintf("127.0.0.1:%d", FreePort(t))
}

// Listening reports whether something accepts connections at a TCP address.
func Listening(addr string) bool {
	conn, err := net.DialTimeout("tcp", addr, must.Patience)
	if err == nil {
		conn.Close()
	}
	return err == nil
}

// Response is an HTTP response, read to its end.
type Response struct {
	Status int
	Header http.Header
	Body   string
}

// NewClient returns a client that keeps one connection open at a time. It uses no
// proxy and follows no redirect.
func NewClient(t testing.TB) *http.Client {
	client := newClient(&http.Transport{MaxConnsPerHost: 1})
	t.Cleanup(client.CloseIdleConnections)
	return client
}

func newClient(transport *http.Transport) *http.Client {
	transport.DisableCompression = true
	return &http.Client{
		Transport:     transport,
		Timeout:       must.Patience,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// Fetch makes one request, on a connection of its own if client is nil. Headers
// are given as name, value, name, value. It may be called from any goroutine.
func Fetch(client *http.Client, method, url, body string, headers ...string) (Response, error) {
	if client == nil {
		client = newClient(&http.Transport{DisableKeepAlives: true})
	}
	req, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return Response{}, err
	}
	for i := 0; i+1 < len(headers); i += 2 {
		req.Header.Add(headers[i], headers[i+1])
	}
	resp, err := client.Do(req)
	if err != nil {
		return Response{}, err
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	return Response{resp.StatusCode, resp.Header, string(data)}, err
}
