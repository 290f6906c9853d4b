package main

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
)

var staleOptions = []string{"resurrect_ttl 1h;", "stale_while_revalidate 1d;", "resurrect_ttl 1h; soft_timeout 1m; error_ttl 1h;"}

func TestOnlyAnOutageIsCoveredByAStaleAnswer(t *testing.T) {
	for _, settings := range staleOptions {
		for status, isOutage := range map[int64]bool{429: true, 500: true, 503: true, 400: false, 401: false, 403: false, 451: false} {
			s, key := startScripted(t, settings), script("")
			want(t, s.Server, key, http.StatusOK, "L3", "body")
			s.status.Store(status)
			s.clock.Advance(61 * time.Minute)
			if isOutage {
				for range 3 {
					want(t, s.Server, key, http.StatusOK, "STALE", "body")
				}
				continue
			}
			// A load in the background learns of the refusal only after its client has been answered.
			must.Eventually(t, settings+" the refusal", func() bool { return s.Get("/cache/"+key).Status == http.StatusBadGateway })
			s.status.Store(http.StatusServiceUnavailable)
			want(t, s.Server, key, http.StatusBadGateway, "MISS", "")
		}
	}
}

func TestAnAnswerThatCannotBeUsedIsNoOutage(t *testing.T) {
	for name, value := range map[string]string{"Location": "/outside", "Content-Encoding": "br"} {
		asked := make(chan struct{}, 3)
		s := startWithOrigin(t, "", func(w http.ResponseWriter, _ *http.Request) {
			asked <- struct{}{}
			if len(asked) > 1 {
				w.Header().Set(name, value)
				w.WriteHeader(map[bool]int{true: http.StatusFound, false: http.StatusOK}[name == "Location"])
			}
		})
		want(t, s, "k", http.StatusOK, "L3", "")
		must.OK(t, cacheOf(t, s).Expire(t.Context(), "k"))
		want(t, s, "k", http.StatusBadGateway, "MISS", "")
	}
}

func TestStaleIfErrorBoundsAStaleAnswer(t *testing.T) {
	const cc = "Cache-Control: "
	for _, settings := range staleOptions {
		s := startScripted(t, settings)
		bounded := []string{script(cc + "max-age=600, stale-if-error=300"), script(cc+"stale-if-error=300", cc+"max-age=600")}
		never := []string{script(cc + "max-age=600, stale-if-error=0"), script("Status: 404|" + cc + "max-age=600, stale-if-error=0")}
		absent := script("Status: 404|" + cc + "max-age=600")
		for _, key := range append(append(bounded, never...), absent) {
			must.Equal(t, s.Get("/cache/"+key).Header.Get("X-Cache"), "L3")
		}
		s.status.Store(http.StatusInternalServerError)
		s.clock.Advance(12 * time.Minute)
		for _, key := range bounded {
			want(t, s.Server, key, http.StatusOK, "STALE", "body")
		}
		for _, key := range never {
			want(t, s.Server, key, http.StatusBadGateway, "MISS", "")
		}
		s.clock.Advance(10 * time.Minute)
		for _, key := range bounded {
			want(t, s.Server, key, http.StatusBadGateway, "MISS", "")
		}
		want(t, s.Server, absent, http.StatusNotFound, "STALE", "")
	}
}

func TestTooLongATagIsNotStoredWhateverTheLifetime(t *testing.T) {
	s := startScripted(t, "")
	key := script("Cache-Control: max-age=600|Cache-Tag: " + strings.Repeat("t", maxTagLen+1))
	want(t, s.Server, key, http.StatusOK, "L3", "body")
	want(t, s.Server, key, http.StatusOK, "L3", "body")
}

func TestCDNCacheControlBoundsAStaleAnswerInThePlaceOfCacheControl(t *testing.T) {
	const terms, cc = cdn + "max-age=600, stale-if-error=300", "Cache-Control: "
	s := startScripted(t, "resurrect_ttl 1h;")
	bounded := []string{script(terms + "|" + cc + "no-cache"), script(terms + `|Etag: "1"|` + cc + "no-cache"), script(terms, cc+"max-age=6000")}
	never := []string{script(cdn + "max-age=600, must-revalidate"), script("Status: 404|" + cdn + "s-maxage=600")}
	for _, key := range append(bounded, never...) {
		must.Equal(t, s.Get("/cache/"+key).Header.Get("X-Cache"), "L3")
	}
	s.status.Store(http.StatusInternalServerError)
	s.clock.Advance(12 * time.Minute)
	for _, key := range bounded {
		want(t, s.Server, key, http.StatusOK, "STALE", "body")
	}
	for _, key := range never {
		want(t, s.Server, key, http.StatusBadGateway, "MISS", "")
	}
	s.clock.Advance(10 * time.Minute)
	for _, key := range bounded {
		want(t, s.Server, key, http.StatusBadGateway, "MISS", "")
	}
}
