package workertest

import (
	"cmp"
	"io"
	"net/http"
	"strings"
	"testing"
)

// Response is an answer, read to its end.
type Response struct {
	Status int
	Header http.Header
	Body   string
}

const onlyNamedServers = "every server of the conf has a name: choose one with Server"

// newClient returns a client that shows answers as they were sent.
func newClient(transport *http.Transport) *http.Client {
	transport.DisableCompression = true
	return &http.Client{
		Transport:     transport,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
}

// request is Do. host is the Host header unless headers have one, and may be empty for the URL's.
func request(t testing.TB, client *http.Client, method, url, host, path, body string, headers []string) Response {
	t.Helper()
	req, err := http.NewRequest(method, url+path, strings.NewReader(body))
	if err != nil {
		t.Fatal(err)
	}
	for _, header := range headers {
		name, value, ok := strings.Cut(header, ":")
		if !ok {
			t.Fatalf(`the header %q is not "Name: value"`, header)
		}
		req.Header.Add(name, strings.TrimSpace(value))
	}
	req.Host = cmp.Or(req.Header.Get("Host"), host)
	resp, err := client.Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close()
	data, err := io.ReadAll(resp.Body)
	if err != nil {
		t.Fatalf("%s %s: %v", method, path, err)
	}
	return Response{Status: resp.StatusCode, Header: resp.Header, Body: string(data)}
}
