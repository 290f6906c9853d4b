package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/prong/prong/mlcache"
)

const maxRedirects = 5

// httpOrigin loads each key from the URL that is prefix, a slash and the key.
func httpOrigin(prefix string, timeout time.Duration) (mlcache.Loader[[]byte], error) {
	base, err := url.Parse(strings.TrimSuffix(prefix, "/") + "/")
	if err != nil || base.Scheme != "http" && base.Scheme != "https" || base.Hostname() == "" || strings.ContainsAny(prefix, "?#") {
		// The URL is not quoted: it may hold a password.
		return nil, errors.New("want a folder, or a URL like https://host/prefix without a query")
	}
	// Errors quote the URL with its user's name, which is often a token.
	user := base.User
	base.User = nil
	transport := http.DefaultTransport.(*http.Transport).Clone()
	transport.MaxIdleConnsPerHost = transport.MaxIdleConns
	client := &http.Client{
		Transport: transport,
		Timeout:   timeout,
		CheckRedirect: func(req *http.Request, via []*http.Request) error {
			if len(via) > maxRedirects {
				return errors.New("too many redirects")
			}
			key, under := strings.CutPrefix(req.URL.Path, base.Path)
			if !under || climbs(key) || req.URL.Scheme != base.Scheme || req.URL.Host != base.Host {
				return errors.New("a redirect leads outside the origin's prefix")
			}
			return nil
		},
	}
	return func(ctx context.Context, key string) ([]byte, error) {
		if climbs(key) {
			return nil, mlcache.ErrNotFound
		}
		segments := strings.Split(key, "/")
		for i, segment := range segments {
			segments[i] = url.PathEscape(segment)
		}
		value, err := fetch(ctx, client, user, base.String()+strings.Join(segments, "/"))
		return value, loadError(err)
	}, nil
}

// climbs reports whether some server could read a ".." segment in key. Some take
// a backslash for a slash, drop what follows a semicolon or a NUL, or decode twice.
func climbs(key string) bool {
	for segment := range strings.FieldsFuncSeq(decodeSeparators.Replace(strings.ToLower(key)), isSeparator) {
		if strings.TrimSpace(segment) == ".." {
			return true
		}
	}
	return false
}

var decodeSeparators = strings.NewReplacer("%2e", ".", "%2f", "/", "%5c", `\`, "%3b", ";", "%00", "\x00")

func isSeparator(r rune) bool { return r == '/' || r == '\\' || r == ';' || r == 0 }

func fetch(ctx context.Context, client *http.Client, user *url.Userinfo, target string) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, target, nil)
	if err != nil {
		return nil, err
	}
	req.Header.Set("User-Agent", "prong")
	if user != nil {
		password, _ := user.Password()
		req.SetBasicAuth(user.Username(), password)
	}
	resp, err := client.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()

	if ttl, ok := lifetime(resp.Header); ok {
		mlcache.SetTTL(ctx, ttl) // zero or less stores nothing
	}
	switch encoding := resp.Header.Get("Content-Encoding"); {
	case resp.StatusCode == http.StatusNotFound, resp.StatusCode == http.StatusGone:
		return nil, mlcache.ErrNotFound
	case resp.StatusCode != http.StatusOK && resp.StatusCode != http.StatusNoContent:
		return nil, fmt.Errorf("status %d", resp.StatusCode)
	case encoding != "" && encoding != "identity": // the client has already undone gzip
		return nil, fmt.Errorf("unknown Content-Encoding %q", encoding)
	}
	return readValue(resp.Body, resp.ContentLength)
}

// lifetime returns how much longer a shared cache may keep a response, if its headers say.
func lifetime(header http.Header) (time.Duration, bool) {
	directives := map[string]string{}
	for directive := range strings.SplitSeq(strings.Join(header.Values("Cache-Control"), ","), ",") {
		name, value, _ := strings.Cut(strings.ToLower(strings.TrimSpace(directive)), "=")
		directives[name] = value
	}
	for _, name := range []string{"no-store", "no-cache", "private"} {
		if _, ok := directives[name]; ok {
			return 0, true
		}
	}
	for _, name := range []string{"s-maxage", "max-age"} {
		if value, ok := directives[name]; ok {
			return seconds(value) - seconds(header.Get("Age")), true
		}
	}
	return 0, false
}

// seconds reads a header's count of seconds: zero if malformed, and 68 years at most.
func seconds(text string) time.Duration {
	n, _ := strconv.ParseUint(strings.Trim(text, `"`), 10, 31)
	return time.Duration(n) * time.Second
}
