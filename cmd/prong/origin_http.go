package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/prong/prong/cmd/internal/page"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/internal/protocol/httprules"
	"github.com/prong/prong/mlcache"
)

const (
	maxRedirects = 5

	// The limits of [mlcache.Tag].
	maxTags   = l2.MaxTags
	maxTagLen = l2.MaxTagLen
)

// A server is the origin that loads each key from the URL that is a prefix, a slash and the key.
type server struct {
	client *http.Client
	base   string // ends in a slash
	user   *url.Userinfo
}

func openServer(prefix string, timeout time.Duration) (*server, error) {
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
				return fmt.Errorf("%w: too many redirects", errUnusable)
			}
			key, under := strings.CutPrefix(req.URL.Path, base.Path)
			if !under || climbs(key) || req.URL.Scheme != base.Scheme || req.URL.Host != base.Host {
				return fmt.Errorf("%w: a redirect leads outside the origin's prefix", errUnusable)
			}
			for _, condition := range httprules.Narrowing { // they speak of the first URL
				req.Header.Del(condition)
			}
			return nil
		},
	}
	return &server{client: client, base: base.String(), user: user}, nil
}

// id has the user, who may be shown other pages than the last one was, but not the password.
func (o *server) id() uint64 { return digest(o.base, o.user.Username()) }

func (o *server) key(path string, query []byte) string { return joinKey(path, query) }

// admit assumes the worst of a bare page whose headers are lost.
func (o *server) admit(_ string, p page.Page) (page.Page, bool) {
	if p.Source == page.Bare && !p.NotFound && p.Born.IsZero() {
		p.Control = "no-cache"
	}
	return p, true
}

func (o *server) load(ctx context.Context, key string, expired func() (page.Page, bool)) (page.Page, error) {
	if path, _ := splitKey(key); climbs(path) {
		return page.Page{NotFound: true}, nil
	}
	if p, ok := expired(); ok {
		return o.fetch(ctx, key, newCandidate(p))
	}
	return o.fetch(ctx, key, nil)
}

// fetch asks the origin for a key, and tells the cache what the answer allows. If old is not nil, the
// origin may answer that old is still good.
func (o *server) fetch(ctx context.Context, key string, old *candidate) (page.Page, error) {
	req, err := o.request(ctx, key)
	if err != nil {
		return page.Page{}, withoutURL(err)
	}
	if old != nil {
		for _, condition := range old.conditions {
			req.Header.Set(condition.Name, condition.Value)
		}
	}
	sent := time.Now()
	resp, err := o.client.Do(req)
	if err != nil {
		return page.Page{}, withoutURL(err)
	}
	defer resp.Body.Close()
	got := chainOf(resp, sent, time.Now())

	var p page.Page
	switch {
	case old == nil || resp.StatusCode != http.StatusNotModified:
		p, err = pageOf(resp)
	case old.renew(&got):
		p.Body = old.body
	default:
		return o.fetch(ctx, key, nil)
	}
	t := got.terms()
	if p.Control = got.control(); len(p.Control) > maxControl {
		t.Lifetime, p.Control = 0, "no-store"
	}
	p.Born, p.Header = t.Born, got.keptHeader(t)
	left, hasLifetime := t.Lifetime-t.Age(), t.Lifetime != httppage.Unsaid
	switch tags := httprules.TagsOf(got.all()); {
	case hasLifetime && left <= 0 || isRefusal(resp.StatusCode):
		// What could not be served from the cache may not be given to those who waited, either.
		mlcache.NoStore(ctx)
	case !fit(tags, p):
		mlcache.SetTTL(ctx, 0) // since nothing could invalidate it
	default:
		mlcache.Tag(ctx, tags...)
		if hasLifetime {
			mlcache.SetTTL(ctx, left)
		}
	}
	return p, err
}

// withoutURL keeps a client's query, which may hold a secret, out of the log.
func withoutURL(err error) error {
	if failed, ok := errors.AsType[*url.Error](err); ok {
		return failed.Err
	}
	return err
}

func (o *server) request(ctx context.Context, key string) (*http.Request, error) {
	path, query := splitKey(key)
	segments := strings.Split(path, "/")
	for i, segment := range segments {
		segments[i] = url.PathEscape(segment)
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, o.base+strings.Join(segments, "/"), nil)
	if err != nil {
		return nil, err
	}
	req.URL.RawQuery = escapeUnprintable(query)
	req.Header.Set("User-Agent", "prong")
	if o.user != nil {
		password, _ := o.user.Password()
		req.SetBasicAuth(o.user.Username(), password)
	}
	return req, nil
}

// escapeUnprintable encodes the bytes that a client may have sent, but that a request's first line cannot hold.
func escapeUnprintable(query string) string {
	var escaped []byte
	for _, b := range []byte(query) {
		if b <= ' ' || b > '~' || b == '#' {
			escaped = fmt.Appendf(escaped, "%%%02X", b)
		} else {
			escaped = append(escaped, b)
		}
	}
	return string(escaped)
}

// fit reports whether the cache can give these tags to p.
func fit(tags []string, p page.Page) bool {
	room := maxTags
	if p.NotFound {
		room-- // for its own
	}
	return len(tags) <= room && !slices.ContainsFunc(tags, func(tag string) bool { return len(tag) > maxTagLen })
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

func isOutage(status int) bool {
	return status == http.StatusTooManyRequests || status >= http.StatusInternalServerError
}

func isNotFound(status int) bool { return status == http.StatusNotFound || status == http.StatusGone }

// isRefusal reports whether a status is an error that speaks of the request, and not of the origin's health.
func isRefusal(status int) bool {
	return status >= http.StatusBadRequest && !isNotFound(status) && !isOutage(status)
}

func pageOf(resp *http.Response) (p page.Page, err error) {
	switch status, encoding := resp.StatusCode, resp.Header.Get("Content-Encoding"); {
	case isNotFound(status):
		p.NotFound = true
	case isOutage(status):
		err = fmt.Errorf("status %d", status)
	case status != http.StatusOK && status != http.StatusNoContent:
		err = fmt.Errorf("%w: status %d", errUnusable, status)
	case encoding != "" && encoding != "identity": // the client has already undone gzip
		err = fmt.Errorf("%w: unknown Content-Encoding %q", errUnusable, encoding)
	default:
		p.Body, err = readValue(resp.Body, resp.ContentLength)
	}
	return p, err
}
