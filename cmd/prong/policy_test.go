package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/workertest"
)

// scripted is an origin that answers as the key says, and the service before it.
type scripted struct {
	*workertest.Server
	clock  zonetest.Clock
	status atomic.Int64 // unless 0, it replaces the script's
	slow   atomic.Bool
	asked  atomic.Int64
}

// script is the key for these answers, all but the last of them redirects. Each is a list of
// "Name: value" with "|" between them, where "Status" is a name too.
func script(answers ...string) string { return url.PathEscape(strings.Join(answers, ">") + "|") }

func startScripted(t *testing.T, cacheSettings string) *scripted {
	s := new(scripted)
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		answer, next, redirects := strings.Cut(r.URL.Path[1:], ">")
		status := http.StatusOK
		if redirects {
			status = http.StatusMovedPermanently
			w.Header().Set("Location", "/"+url.PathEscape(next))
		}
		for field := range strings.SplitSeq(answer, "|") {
			if name, value, ok := strings.Cut(field, ": "); name == "Status" {
				status, _ = strconv.Atoi(value)
			} else if ok {
				w.Header().Add(name, value)
			}
		}
		s.asked.Add(1)
		if s.slow.Load() {
			time.Sleep(100 * time.Millisecond)
		}
		if forced := s.status.Load(); forced != 0 {
			status = int(forced)
		}
		w.WriteHeader(status)
		fmt.Fprint(w, "body")
	}))
	t.Cleanup(origin.Close)
	conf := fmt.Sprintf("http { shared_dict d 1m; cache main { shm d; ttl 1h; neg_ttl 1h; %s } set write_token secret; set origin %s; }", cacheSettings, origin.URL)
	s.Server = workertest.Start(t, conf, func(w *worker.Worker) error {
		z, err := w.Zone("d")
		must.OK(t, err)
		s.clock.Drive(z)
		return setup(w)
	})
	return s
}

const cdn = "CDN-Cache-Control: "

func dated(name string, fromNow time.Duration) string {
	return name + ": " + time.Now().Add(fromNow).UTC().Format(http.TimeFormat)
}

func TestAnAnswerIsKeptForAsLongAsItIsFresh(t *testing.T) {
	const cc = "Cache-Control: "
	s := startScripted(t, "")
	for key, minutes := range map[string]int{
		script(dated("Expires", -time.Hour)):                             0,
		script("Expires: 0"):                                             0,
		script("Status: 404|Expires: -1"):                                0,
		script(cc + "max-age=60|" + dated("Date", -time.Hour)):           0,
		script(cc + "max-age=600|Age: 700, 0"):                           0,
		script(cc + "max-age=0|" + cc + "max-age=600"):                   0,
		script(cc + `x="a, s-maxage=600", max-age=0`):                    0,
		script("Vary: *"):                                                0,
		script("Vary: Accept|Vary: Origin, *"):                           0,
		script(cc+"no-store", cc+"max-age=600"):                          0,
		script("", cc+"private", ""):                                     0,
		script("Status: 302", ""):                                        0,
		script(cdn + "no-store|" + cc + "max-age=600"):                   0,
		script(cdn + "stale-if-error=5|" + cc + "private"):               0,
		script(cdn+"private", cc+"max-age=600"):                          0,
		script(cc + "private; max-age=600"):                              0,
		script(cc + "max-age=600, x=" + strings.Repeat("x", maxControl)): 0,

		script(dated("Expires", 10*time.Minute)):                                  10,
		script(dated("Expires", 70*time.Minute) + "|" + dated("Date", time.Hour)): 10,
		script(cc + "max-age=600|Expires: 0|Vary: Accept"):                        10,
		script(cc + "max-age=4200|" + dated("Date", -time.Hour)):                  10,
		script(cc + `x="no-store", max-age=600|Date: soon|Age: old`):              10,
		script("Status: 302|"+cc+"max-age=600", cc+"max-age=6000"):                10,
		script(cc+"max-age=6000", cc+"max-age=600"):                               10,
		script(cdn + "max-age=600|" + cc + "no-store"):                            10,
		script(cc + `max-age=600, no-cache="Set-Cookie"`):                         10,
		script(cc + "max-age=600, no-store, must-understand"):                     10,
		script("", cc+"public"):                                                   60,
	} {
		level := func() string { return s.Get("/cache/" + key).Header.Get("X-Cache") }
		got := level()
		if minutes > 0 {
			s.clock.Advance(time.Duration(minutes-2) * time.Minute)
			if level() == "L3" {
				got += ", gone early"
			}
			s.clock.Advance(3 * time.Minute)
		}
		if got += ", then " + level(); got != "L3, then L3" {
			name, _ := url.PathUnescape(key)
			t.Errorf("%s, to be kept %d minutes: %s", name, minutes, got)
		}
	}
}

func TestWhatMustBeRevalidatedIsNeverServedStale(t *testing.T) {
	const cc = "Cache-Control: "
	for _, settings := range []string{"resurrect_ttl 1h;", "stale_while_revalidate 1d;"} {
		s := startScripted(t, settings)
		lenient, replaced := script(cc+"max-age=600"), script(cc+"max-age=601, must-revalidate")
		strict := []string{
			script(cc + "max-age=600, Must-Revalidate"), script(cc + "proxy-revalidate"), script(cc + "s-maxage=600"),
			script(cc+"max-age=600, must-revalidate", cc+"max-age=600"), script("Status: 404|" + cc + "must-revalidate"),
		}
		for _, key := range append([]string{lenient, script(""), replaced}, strict...) {
			must.Equal(t, s.Get("/cache/"+key).Header.Get("X-Cache"), "L3")
			must.Equal(t, s.Get("/cache/"+key).Header.Get("X-Cache"), "L1")
		}
		write(t, s.Server, "PUT", "/cache/"+replaced, "put", http.StatusNoContent)
		s.status.Store(http.StatusInternalServerError)
		s.clock.Advance(61 * time.Minute)
		for range 2 {
			want(t, s.Server, lenient, http.StatusOK, "STALE", "body")
			want(t, s.Server, script(""), http.StatusOK, "STALE", "body")
			want(t, s.Server, replaced, http.StatusOK, "STALE", "put")
			for _, key := range strict {
				want(t, s.Server, key, http.StatusBadGateway, "MISS", "")
			}
		}
		s.status.Store(0)
		want(t, s.Server, strict[0], http.StatusOK, "L3", "body")
	}
}

func TestWhatMustBeRevalidatedIsFetchedOnceUnderSoftTimeout(t *testing.T) {
	s := startScripted(t, "soft_timeout 1ms;")
	key := script("Cache-Control: max-age=600, must-revalidate")
	want(t, s.Server, key, http.StatusOK, "L3", "body")
	s.slow.Store(true)
	s.clock.Advance(11 * time.Minute)
	want(t, s.Server, key, http.StatusOK, "L3", "body")
	must.Equal(t, s.asked.Load(), 2)
}

func TestCachesFurtherOnAreToldWhatTheOriginSaid(t *testing.T) {
	const cc = "Cache-Control: "
	s := startScripted(t, "")
	for key, control := range map[string]string{
		script(""):                                           "",
		script(cc + "private, no-store"):                     "private, no-store",
		script("Status: 404|" + cc + "private"):              "private",
		script(cc + "no-cache|" + cc + "no-transform"):       "no-cache, no-transform",
		script(cc + "max-age=600, must-revalidate"):          "max-age=600, must-revalidate",
		script("Vary: *"):                                    "no-store",
		script("Expires: 0"):                                 "max-age=0",
		script(cc+"private", cc+"public, max-age=600"):       "private, max-age=0",
		script("Vary: *", cc+"public"):                       "no-store, max-age=0",
		script(cc+"s-maxage=6000", cc+"max-age=600"):         "max-age=600, proxy-revalidate",
		script(cc+"stale-if-error=5", cc+"stale-if-error=9"): "stale-if-error=5",
		script(cdn + "max-age=6000|" + cc + "no-cache"):      "no-cache",
		script(cdn + "no-store|" + cc + "max-age=5"):         "max-age=5",
	} {
		var wg sync.WaitGroup
		for range 8 { // some share a load
			wg.Go(func() {
				if got := s.Get("/cache/" + key).Header.Get("Cache-Control"); got != control {
					t.Errorf("%s: got %q, want %q", key, got, control)
				}
			})
		}
		wg.Wait()
	}

	key := "/cache/" + script(cc+"max-age=6000|Age: 500")
	for range 2 {
		if age, _ := strconv.Atoi(s.Get(key).Header.Get("Age")); age < 500 || age > 600 {
			t.Errorf("the Age is %d", age)
		}
	}
	write(t, s.Server, "PUT", key, "body", http.StatusNoContent)
	must.Equal(t, s.Get(key).Header.Get("Cache-Control"), "")
}
