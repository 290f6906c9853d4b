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

	"github.com/prong/prong/mlcache"
)

const (
	maxRedirects = 5

	// The limits of [mlcache.Tag].
	maxTags   = 4096
	maxTagLen = 1024
)

// httpOrigin loads each key from the URL that is prefix, a slash and the key, and
// records the policy of each answer in notes.
func httpOrigin(prefix string, timeout time.Duration, notes *notes) (mlcache.Loader[[]byte], error) {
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
			for condition := range conditions { // they speak of the first URL
				req.Header.Del(condition)
			}
			return nil
		},
	}
	o := &httpLoader{client: client, base: base.String(), user: user, notes: notes, validators: validators{notes.zone}}
	return o.load, nil
}

type httpLoader struct {
	client     *http.Client
	base       string // ends in a slash
	user       *url.Userinfo
	notes      *notes
	validators validators
}

func (o *httpLoader) load(ctx context.Context, key string) ([]byte, error) {
	if climbs(key) {
		o.notes.loaded(key, nil, false, policy{})
		return nil, mlcache.ErrNotFound
	}
	value, p, err := o.fetch(ctx, key, o.validators.previous(ctx, key))
	if err != nil && !errors.Is(err, mlcache.ErrNotFound) {
		return nil, loadError(err)
	}
	mayStore := o.notes.loaded(key, value, err == nil, p)
	switch {
	case !mayStore:
		mlcache.NoStore(ctx)
	case !p.expires.IsZero():
		mlcache.SetTTL(ctx, time.Until(p.expires))
	}
	return value, err
}

// fetch asks the origin for a key, and tags the load as the answer says. If old is not nil, the
// origin may answer that old is still good.
func (o *httpLoader) fetch(ctx context.Context, key string, old *expired) ([]byte, policy, error) {
	req, err := o.request(ctx, key)
	if err != nil {
		return nil, policy{}, err
	}
	if old != nil {
		old.ask(req.Header)
	}
	sent := time.Now()
	resp, err := o.client.Do(req)
	if err != nil {
		return nil, policy{}, err
	}
	defer resp.Body.Close()
	received := time.Now()

	var value []byte
	switch {
	case old == nil || resp.StatusCode != http.StatusNotModified:
		value, err = bodyOf(resp)
	case old.renew(resp):
		value = old.body
	default:
		return o.fetch(ctx, key, nil)
	}
	p := policyOf(resp, sent, received)
	if err == nil && !p.isOver() {
		o.validators.keep(key, value, resp)
	}
	tag(ctx, tagsOf(resp))
	return value, p, err
}

func (o *httpLoader) request(ctx context.Context, key string) (*http.Request, error) {
	segments := strings.Split(key, "/")
	for i, segment := range segments {
		segments[i] = url.PathEscape(segment)
	}
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, o.base+strings.Join(segments, "/"), nil)
	if err != nil {
		return nil, err
	}
	req.Header.Set("User-Agent", "prong")
	if o.user != nil {
		password, _ := o.user.Password()
		req.SetBasicAuth(o.user.Username(), password)
	}
	return req, nil
}

// tag tags a load. An answer whose tags the cache cannot take is served and not stored, since nothing
// could invalidate it.
func tag(ctx context.Context, tags []string) {
	if len(tags) > maxTags || slices.ContainsFunc(tags, func(tag string) bool { return len(tag) > maxTagLen }) {
		mlcache.NoStore(ctx)
		return
	}
	mlcache.Tag(ctx, tags...)
}

// tagsOf returns the tags of an answer and of the redirects that led to it. Surrogate-Key separates
// its tags by spaces, and Cache-Tag by commas, with or without spaces.
func tagsOf(resp *http.Response) (tags []string) {
	for ; resp != nil; resp = resp.Request.Response {
		for _, line := range resp.Header.Values("Surrogate-Key") {
			tags = append(tags, strings.Fields(line)...)
		}
		for _, line := range resp.Header.Values("Cache-Tag") {
			tags = append(tags, strings.Fields(strings.ReplaceAll(line, ",", " "))...)
		}
	}
	return tags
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

func bodyOf(resp *http.Response) ([]byte, error) {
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
