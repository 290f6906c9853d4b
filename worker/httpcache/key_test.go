package httpcache

import (
	"bufio"
	"net/http"
	"strings"
	"testing"

	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/internal/testutil/must"
)

func TestKeysOfURLsAndReferences(t *testing.T) {
	for url, want := range map[string]string{
		"HTTPS://A:443": "https://a/", "http://a?b": "http://a/?b", "http://a//b#c": "http://a//b",
		"/a": "", "ftp://a/": "", "http:///a": "", "http://a/b c": "",
	} {
		got, err := keyOfURL(url)
		must.Equal(t, got, want)
		must.Equal(t, err != nil, want == "")
	}
	for reference, want := range map[string]string{
		"d?e#f": "http://a/b/d?e", "//A:80": "http://a/", "../d%2F": "http://a/d%2F",
		"": "", "//a.b/": "", "http://a:81/": "", "https://a/": "", "mailto:a": "",
	} {
		must.Equal(t, keyOfReference("http://a/b/c", reference), want)
	}
}

// A request's key is a URL. If a request for that URL looks the same to a handler, no two URLs share a key.
func FuzzAKeyIsItsRequestsURL(f *testing.F) {
	for _, target := range []string{"/a%2f/../b?c=%41&d", "//a", "HTTP://Example.com:80/a?", "http://a/b#c", "http://a?b", "http://u@a/", "http://\u212A/"} {
		f.Add("Example.com:80", target)
	}
	read := func(host, target string) (*http.Request, error) {
		return http.ReadRequest(bufio.NewReader(strings.NewReader("GET " + target + " HTTP/1.1\r\nHost: " + host + "\r\n\r\n")))
	}
	f.Fuzz(func(t *testing.T, host, target string) {
		r, err := read(host, target)
		if err != nil || r.Host == "" || r.Host == ":80" {
			return
		}
		key := keyOfRequest(r)
		if key == "" {
			return
		}
		site, rest, _ := strings.Cut(strings.TrimPrefix(key, "http://"), "/")
		same, err := read(site, "/"+rest)
		must.OK(t, err)
		own := strings.TrimSuffix(r.Host, ":80")
		if len(site) != len(own) || !strings.EqualFold(site, own) || strings.Contains(key, httppage.VariantSeparator) ||
			same.URL.Path != r.URL.Path || same.URL.RequestURI() != r.URL.RequestURI() {
			t.Errorf("%q on %q has the key %q", r.URL, r.Host, key)
		}
		url := r.RequestURI
		if strings.HasPrefix(url, "/") {
			url = "http://" + r.Host + url
		}
		if deleted, err := keyOfURL(url); deleted != key {
			t.Errorf("the key is %q, and Delete's %q, %v", key, deleted, err)
		}
	})
}
