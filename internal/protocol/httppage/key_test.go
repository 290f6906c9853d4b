package httppage

import "testing"

func TestKeysOfRequests(t *testing.T) {
	for _, c := range [][4]string{
		{"http", "Example.COM:80", "/A%2f?b=%41", "http://example.com/A%2f?b=%41"},
		{"https", "a:443", "//b/../c?", "https://a//b/../c?"},
		{"https", "a:80", "/", "https://a:80/"},
		{"http", "[::1]:8080", "/", "http://[::1]:8080/"},
		{"http", "a", "HTTP://A/b", "http://a/b"},
		// These have none.
		{"http", "a", "http://b/"}, {"http", "a", "https://a/"}, {"http", "a", "*"},
		{"http", "a", "http://a/b#c"}, {"http", "a", "/b#c"}, {"http", "a", "http://a"}, {"http", "a", "http://a?b"},
		{"http", "a/b", "/c"}, {"http", "u@a", "/"}, {"http", "\u212A", "/"}, {"http", "a", "/b 3f9k/17"},
	} {
		if got := string(AppendKey(nil, c[0], c[1], c[2])); got != c[3] {
			t.Errorf("%q: got %q", c, got)
		}
	}
}
