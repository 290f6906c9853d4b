package httpcache_test

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/shm"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/httpcache"
	"github.com/prong/prong/worker/workertest"
)

func TestAHitHasTheAnswerWithoutWhatIsOneClients(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		r := k.start(func(asked) answer {
			return answer{status: 203, body: "<p>hi", header: []string{
				public, "Content-Type: text/x-own", "Link: <a>", "Link: <b>", "X-Two: 1", "X-Two: 2", "Set-Cookie: sid=1", "Cache-Tag: t",
			}}
		})
		first := r.want("<p>hi", "prong; fwd=uri-miss; stored", "/a")
		second := r.want("<p>hi", "prong; hit; ttl=", "/a")
		must.Equal(t, first.Header.Get("Set-Cookie"), "sid=1")
		must.Equal(t, second.Header.Get("Set-Cookie"), "")
		must.Match(t, second.Header.Get("Age"), `^\d+$`)
		for _, got := range []workertest.Response{first, second} {
			h := got.Header
			must.Equal(t, fmt.Sprint(got.Status, h["Content-Type"], h["Link"], h["X-Two"], h["Cache-Tag"], len(h["Date"])), "203 [text/x-own] [<a> <b>] [1 2] [] 1")
		}
		head := r.do(http.MethodHead, "/a")
		must.Equal(t, head.Header.Get("Content-Length"), "5")
		must.Equal(t, r.calls.Load(), 1)
	})
}

func TestWhatIsStored(t *testing.T) {
	const cookie, token, maxAge = "Cookie: sid=1", "Authorization: Bearer 1", "Cache-Control: max-age=600"
	cases := []struct {
		name          string
		header        []string
		first, second []string
		isShared      bool
	}{
		{name: "no lifetime"},
		{name: "only a validator", header: []string{`Etag: "a"`}},
		{name: "public alone", header: []string{"Cache-Control: public"}, isShared: true},
		{name: "max-age", header: []string{maxAge}, isShared: true},
		{name: "private", header: []string{maxAge + ", private"}},
		{name: "no-store", header: []string{public + ", no-store"}},
		{name: "for the CDN", header: []string{"Cache-Control: no-store", "CDN-Cache-Control: max-age=60"}, isShared: true},
		{name: "too old", header: []string{maxAge, "Age: 601"}},
		{name: "an event stream", header: []string{public, "Content-Type: text/event-stream"}},
		{name: "varies on all", header: []string{public, "Vary: *"}},
		{name: "from a cookie", header: []string{maxAge}, first: []string{cookie}},
		{name: "to a cookie", header: []string{maxAge}, second: []string{cookie}},
		{name: "from a token", header: []string{maxAge}, first: []string{token}},
		{name: "to a token", header: []string{maxAge}, second: []string{token}},
		{name: "public with cookies", header: []string{public}, first: []string{cookie}, second: []string{token}, isShared: true},
		{name: "s-maxage with cookies", header: []string{"Cache-Control: s-maxage=60"}, first: []string{cookie}, isShared: true},
		{name: "the same cookie", header: []string{maxAge, "Vary: cookie"}, first: []string{cookie}, second: []string{cookie}, isShared: true},
		{name: "another cookie", header: []string{public, "Vary: cookie"}, first: []string{cookie}, second: []string{"Cookie: sid=2"}},
		{name: "a token beside the cookie", header: []string{maxAge, "Vary: Cookie"}, first: []string{cookie}, second: []string{cookie, token}},
		{name: "another host", header: []string{public}, first: []string{"Host: a.test"}, second: []string{"Host: b.test"}},
		{name: "the host spelt otherwise", header: []string{public}, first: []string{"Host: a.test"}, second: []string{"Host: A.test:80"}, isShared: true},
		{name: "asked not to", header: []string{public}, first: []string{"Cache-Control: no-store"}},
		{name: "a browser's reload", header: []string{public}, second: []string{"Cache-Control: no-cache"}, isShared: true},
		{name: "a precondition", header: []string{public}, second: []string{`If-Match: "a"`}},
		{name: "a tag too long", header: []string{public, "Cache-Tag: " + strings.Repeat("t", 1025)}},
	}
	bothKinds(t, func(t *testing.T, k kind) {
		r := k.start(func(a asked) answer {
			i, _ := strconv.Atoi(a.target[1:])
			return numbered(cases[i].header...)(a)
		})
		for i, c := range cases {
			first, second := r.get(fmt.Sprint("/", i), c.first...), r.get(fmt.Sprint("/", i), c.second...)
			if first.Status != 200 || second.Status != 200 || (first.Body == second.Body) != c.isShared {
				t.Errorf("%s: got %v and then %v, but shared should be %v", c.name, first, second, c.isShared)
			}
		}
	})
}

func TestThePathAndTheQueryAreTakenAsSent(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		r := k.start(func(a asked) answer { return answer{header: []string{public}, body: a.target} })
		for _, status := range []string{"stored", "hit"} {
			for _, path := range []string{"/a", "/A", "/%61", "/a/b", "/a%2Fb", "/a?x=1&y=2", "/a?y=2&x=1", "/a?x=1+2", "/a?x=1%202"} {
				r.want(path, status, path)
			}
		}
	})
}

func TestTheRequestIsJudgedAsItCame(t *testing.T) {
	t.Parallel()
	r := kind{t: t}.start(func(a asked) answer {
		user := a.header.Get("Cookie")
		a.header.Del("Cookie")
		return answer{header: []string{"Cache-Control: max-age=600"}, body: user}
	})
	r.want("sid=1", "fwd", "/", "Cookie: sid=1")
	r.want("", "fwd", "/")
}

func TestDefaultTTL(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		k.options = []httpcache.Option{httpcache.DefaultTTL(time.Minute)}
		r := k.start(func(a asked) answer {
			return map[string]answer{"/cookie": {header: []string{"Set-Cookie: a=b"}}, "/created": {status: 201}}[a.target]
		})
		for path, status := range map[string]string{"/": "hit", "/cookie": "fwd", "/created": "fwd"} {
			r.get(path)
			r.want("", status, path)
		}
		r.want("", "fwd", "/", "Cookie: sid=1")
	})
}

func TestInvalidation(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		var version string
		r := k.start(func(a asked) answer {
			if a.method != http.MethodGet {
				status, _ := strconv.Atoi(a.header.Get("Status"))
				return answer{status: status, header: []string{"Location: " + a.header.Get("To")}}
			}
			return answer{header: []string{public, "Vary: Lang", "Surrogate-Key: x y"}, body: version + a.header.Get("Lang")}
		})
		all := func(status string) {
			t.Helper()
			for _, lang := range []string{"en", "de", "fr"} {
				r.want(version+lang, status, "/a?b", "Lang: "+lang)
			}
		}
		all("stored")
		r.do(http.MethodPost, "/a?b", "Status: 500")
		r.do(http.MethodOptions, "/a?b", "Status: 200")
		r.do(http.MethodPost, "/other", "Status: 303", "To: "+r.URL+"/a?b", "Host: other.test")
		must.OK(t, r.cache.Invalidate(t.Context(), "z"))
		all("hit")
		for name, drop := range map[string]func(){
			"Delete":     func() { must.OK(t, r.cache.Delete(t.Context(), strings.ToUpper(r.URL)+"/a?b#c")) },
			"Invalidate": func() { must.OK(t, r.cache.Invalidate(t.Context(), "y")) },
			"Purge":      func() { must.OK(t, r.cache.Purge(t.Context())) },
			"Expire":     func() { r.expire("/a?b") },
			"PUT":        func() { r.do(http.MethodPut, "/a?b", "Status: 204") },
			"Location":   func() { r.do(http.MethodPost, "/other", "Status: 303", "To: a?b") },
		} {
			version = name
			drop()
			all("stored")
			all("hit")
		}
		must.Is(t, r.cache.Delete(t.Context(), "/a?b"), shm.ErrInvalid, "whole URL")
	})
}

func TestAWriteBeatsALoadOfAnyVariant(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		gate := make(chan struct{})
		r := k.start(func(a asked) answer {
			if a.header.Get("Wait") != "" {
				<-gate
			}
			return numbered(public, "Vary: Lang", "Cache-Tag: "+a.header.Get("Lang"))(a)
		})
		for i, write := range []func(path string) error{
			func(path string) error { return r.cache.Delete(t.Context(), r.URL+path) },
			func(string) error { return r.cache.Invalidate(t.Context(), "de") },
			func(string) error { return r.cache.Purge(t.Context()) },
		} {
			for _, isFirst := range []bool{true, false} {
				path := fmt.Sprint("/", i, "/", isFirst)
				if !isFirst {
					r.get(path, "Lang: en")
				}
				called := r.calls.Load() + 1
				overtaken := r.later(path, "Lang: de", "Wait: yes")
				r.awaitCalls(called)
				must.OK(t, write(path))
				gate <- struct{}{}
				must.Equal(t, must.Receive(t, overtaken).Body, fmt.Sprint(called))
				r.get(path, "Lang: en")
				r.want(fmt.Sprint(r.calls.Load()+1), "stored", path, "Lang: de")
			}
		}
	})
}

func TestBrowsersShareOneCompressedVariant(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		r := k.start(func(a asked) answer {
			for _, coding := range []string{"br", "gzip"} {
				if accepted := a.header.Get("Accept-Encoding"); strings.Contains(accepted, coding) && !strings.Contains(accepted, "q=0,") {
					return answer{header: []string{public, "Vary: Accept-Encoding", "Content-Encoding: " + coding}, body: coding}
				}
			}
			return answer{header: []string{public, "Vary: Accept-Encoding"}, body: "plain"}
		})
		r.want("br", "stored", "/", "Accept-Encoding: gzip, deflate, br")
		r.want("br", "hit", "/", "Accept-Encoding: gzip, deflate, br, zstd")
		r.want("gzip", "stored", "/", "Accept-Encoding: gzip")
		r.want("gzip", "hit", "/", "Accept-Encoding: deflate,GZIP;q=0.5, br;q=0")
		r.want("plain", "stored", "/")
		r.want("plain", "hit", "/", "Accept-Encoding: gzip;q=0, identity")
	})
}

func TestVariantsAreBounded(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		r := k.start(func(a asked) answer {
			return answer{header: []string{public, "Vary: User"}, body: a.header.Get("User")}
		})
		const users = 400
		hits := 0
		for round := range 2 {
			for i := range users {
				got := r.want(fmt.Sprint(i), "prong", "/", fmt.Sprint("User: ", i))
				if isHit := strings.Contains(got.Header.Get("Cache-Status"), "hit"); isHit {
					hits++
				} else if round == 1 && i < 40 {
					t.Errorf("variant %d was not stored", i)
				}
			}
		}
		if hits > 129 {
			t.Errorf("%d variants were stored", hits)
		}
	})
}

func TestNewSaysWhatIsWrong(t *testing.T) {
	t.Parallel()
	workertest.Start(t, conf(""), func(w *worker.Worker) error {
		_, err := httpcache.New(w, "nothing")
		must.Is(t, err, worker.ErrUnknownCache)
		_, err = httpcache.New(w, "pages", httpcache.MaxSize(0))
		must.Is(t, err, shm.ErrInvalid, "MaxSize")
		for range 2 {
			_, err = httpcache.New(w, "pages")
			must.OK(t, err)
		}
		return nil
	})
}
