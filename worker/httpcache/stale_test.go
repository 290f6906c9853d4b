package httpcache_test

import (
	"fmt"
	"io"
	"net/http"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

func TestAnExpiredPageIsRevalidated(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		r := k.start(func(a asked) answer {
			if a.header.Get("If-None-Match") == `"a"` {
				return answer{status: 304, header: []string{fmt.Sprint("X-Call: ", a.call), "Set-Cookie: own=1"}}
			}
			return numbered(public, `Etag: "a"`, "X-Call: 1", "Content-Type: text/x-own", "Cache-Tag: t")(a)
		})
		r.want("1", "stored", "/")
		r.expire("/")
		got := r.want("1", "fwd=stale; fwd-status=304", "/", `If-None-Match: "older"`)
		must.Equal(t, fmt.Sprint(got.Status, got.Header["X-Call"], got.Header["Set-Cookie"]), "200 [2] [own=1]")
		got = r.want("1", "hit", "/")
		must.Equal(t, fmt.Sprint(got.Header["X-Call"], got.Header["Set-Cookie"], got.Header["Content-Type"]), "[2] [] [text/x-own]")
		must.OK(t, r.cache.Invalidate(t.Context(), "t"))
		r.want("3", "stored", "/")
	})
}

func TestA304ForAnotherPageIsNotBelieved(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		r := k.start(func(a asked) answer {
			if a.header.Get("If-None-Match") != "" {
				return answer{status: 304, header: []string{`Etag: "b"`}}
			}
			return numbered(public, `Etag: "a"`)(a)
		})
		r.want("1", "stored", "/")
		r.expire("/")
		r.want("3", "stored", "/")
	})
}

func TestAPageThatIsNeverFreshIsValidatedEachTime(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		k.block = "stale_while_revalidate 1h; resurrect_ttl 1h;"
		r := k.start(func(a asked) answer {
			switch {
			case a.header.Get("Banned") != "":
				return answer{status: 503, body: "no"}
			case a.header.Get("If-None-Match") != "":
				return answer{status: 304}
			}
			return numbered("Cache-Control: max-age=0", `Etag: "a"`)(a)
		})
		r.want("1", "stored", "/")
		r.want("1", "fwd-status=304", "/")
		r.want("no", "fwd=stale", "/", "Banned: yes")
		r.want("1", "fwd-status=304", "/")
	})
}

func TestAStalePageIsServedWhileACopyOfTheRequestRefreshesIt(t *testing.T) {
	for name, c := range map[string]struct{ block, control string }{
		"by its header": {"", ", stale-while-revalidate=60"},
		"by the block":  {"stale_while_revalidate 1m;", ""},
		"soft_timeout":  {"soft_timeout 1ms;", ""},
	} {
		t.Run(name, func(t *testing.T) {
			bothKinds(t, func(t *testing.T, k kind) {
				gate := make(chan struct{})
				k.block = c.block
				r := k.start(func(a asked) answer {
					if a.call == 2 {
						<-gate
					}
					return answer{header: []string{public + c.control}, body: fmt.Sprint(a.call, a.method, a.target, a.header["Range"], a.ctx.Err())}
				})
				r.want("1GET/a[] <nil>", "stored", "/a")
				r.expire("/a")
				r.want("1", "hit; ttl=-", "/a", "Range: bytes=0-0")
				r.want("1GET/a[] <nil>", "hit; ttl=-", "/a")
				r.awaitCalls(2)
				r.want("3GET/b[] <nil>", "stored", "/b")
				close(gate)
				must.Eventually(t, "the refresh is stored", func() bool { return r.get("/a").Body == "2GET/a[] <nil>" })
				must.Equal(t, r.calls.Load(), 3)
			})
		})
	}
}

func TestRefreshAhead(t *testing.T) {
	bothKinds(t, func(t *testing.T, k kind) {
		k.block = "refresh_ahead 1h;"
		r := k.start(func(a asked) answer {
			return numbered([]string{public, "Cache-Control: max-age=2, stale-while-revalidate=60"}[a.call%2])(a)
		})
		r.want("1", "stored", "/")
		must.Eventually(t, "the page is refreshed", func() bool { return r.get("/").Body == "2" })
	})
}

func TestAStalePageStandsInForAnOutage(t *testing.T) {
	outages := map[string]answer{
		"503":         {status: 503, header: []string{public}},
		"broken body": {header: []string{public}, stream: func(w flusher) error { _, _ = io.WriteString(w, "par"); return errBroke }},
		"short body":  {header: []string{public}, length: 10, stream: func(w flusher) error { _, err := io.WriteString(w, "par"); return err }},
	}
	bothKinds(t, func(t *testing.T, k kind) {
		r := k.start(func(a asked) answer {
			if outage, isDown := outages[a.header.Get("Outage")]; isDown {
				return outage
			}
			if a.header.Get("Outage") == "403" {
				return answer{status: 403, body: "no"}
			}
			return answer{header: []string{"Cache-Control: max-age=600, stale-if-error=60" + a.header.Get("More")}, body: "good"}
		})
		r.want("good", "stored", "/")
		r.expire("/")
		for _, name := range []string{"503", "short body"} {
			r.want("good", "hit; ttl=-", "/", "Outage: "+name)
		}
		if !k.isFast { // a worker.Stream that fails cuts its connection itself
			r.want("good", "hit; ttl=-", "/", "Outage: broken body")
		}
		must.Equal(t, r.get("/", "Outage: 503", "Cookie: sid=1").Status, http.StatusServiceUnavailable)
		r.want("good", "hit; ttl=-", "/", "Outage: 503")
		r.want("no", "fwd=stale", "/", "Outage: 403")
		must.Equal(t, r.get("/", "Outage: 503").Status, http.StatusServiceUnavailable)

		r.want("good", "stored", "/strict", "More: , must-revalidate")
		r.expire("/strict")
		must.Equal(t, r.get("/strict", "Outage: 503").Status, http.StatusServiceUnavailable)
	})
}
