package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/workertest"
)

const proxyCache = "shared_dict d 4m; cache main { shm d; } "

// startProxy runs the stock binary's proxy in one process, before h.
func startProxy(t *testing.T, settings string, h http.HandlerFunc) *workertest.Server {
	t.Helper()
	upstream := httptest.NewServer(h)
	t.Cleanup(upstream.Close)
	return workertest.Start(t, "http { "+proxyCache+"set upstream "+upstream.URL+"; "+settings+" }", setup)
}

func TestTheProxysSettingsAreChecked(t *testing.T) {
	const upstream = "set upstream http://127.0.0.1:1; "
	for settings, phrases := range map[string][]string{
		upstream + "set origin .;":               {"set origin:", "set upstream"},
		upstream + "set write_token hunter2;":    {"set write_token:", "set upstream"},
		upstream + "set origin_timeout 1s;":      {"set origin_timeout:", "set upstream"},
		upstream + "set upstream_timeout 0;":     {"set upstream_timeout:", "more than 0"},
		upstream + "set upstream_ttl soon;":      {"set upstream_ttl:", "not a time"},
		upstream + "set upstream_max_size 0;":    {"set upstream_max_size:", "more than 0"},
		"set upstream_ttl 1s;":                   {"set upstream_ttl:", "no effect without"},
		"set upstream http://u:hunter2@a.test/;": {"set upstream:", "password"},
	} {
		workertest.Start(t, "http { "+proxyCache+settings+" }", func(w *worker.Worker) error {
			if err := setup(w); err == nil || strings.Contains(err.Error(), "hunter2") {
				t.Errorf("%s gives %v", settings, err)
			} else {
				must.Say(t, err.Error(), phrases...)
			}
			return nil
		})
	}
}

func TestTheProxysSettingsSayWhatIsStored(t *testing.T) {
	for settings, want := range map[string]int64{
		`set write_token "";`: 2, "set upstream_ttl 1h;": 1, "set upstream_ttl 1h; set upstream_max_size 1k;": 2,
	} {
		var calls atomic.Int64
		page := strings.Repeat("x", 2000)
		s := startProxy(t, settings, func(w http.ResponseWriter, _ *http.Request) {
			calls.Add(1)
			fmt.Fprint(w, page)
		})
		must.Equal(t, s.Get("/").Body, page)
		must.Equal(t, s.Get("/").Body, page)
		must.Equal(t, calls.Load(), want)
	}
}

func TestTheCacheLeavesARequestAndItsAnswerAsTheyAre(t *testing.T) {
	const cookie, date = `b="x y";a=1;;c`, "Sun, 06 Nov 1994 08:49:37 GMT"
	s := startProxy(t, "", func(w http.ResponseWriter, r *http.Request) {
		w.Header()["Content-Type"], w.Header()["Link"], w.Header()["Set-Cookie"] = nil, []string{"1", "2", "3"}, []string{"a=1", "a=2"}
		w.Header().Set("Date", date)
		fmt.Fprint(w, r.RequestURI, " ", r.Header["Cookie"])
	})
	for _, method := range []string{"GET", "POST"} {
		got := s.Do(method, "//a/../b%2F?", "", "Cookie: "+cookie)
		must.Equal(t, got.Body, "//a/../b%2F? ["+cookie+"]")
		must.Equal(t, fmt.Sprint(got.Header["Content-Type"], got.Header["Link"], got.Header["Set-Cookie"], got.Header["Date"]), "[] [1 2 3] [a=1 a=2] ["+date+"]")
	}
}

func TestNoClientChoosesWhatOthersAreGiven(t *testing.T) {
	s := startProxy(t, "set_real_ip_from 127.0.0.1; real_ip_header X-Real-IP;", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "max-age=3600")
		w.Header().Set("Vary", "Accept-Language, X-Forwarded-For")
		h := r.Header.Get
		fmt.Fprintf(w, "%s://%s %s %s", h("X-Forwarded-Proto"), h("X-Forwarded-Host"), h("X-Forwarded-For"), h("Accept-Language"))
	})
	for range 2 {
		for _, c := range [][2]string{
			{"Accept-Language: de|Connection: Accept-Language|X-Forwarded-Host: forged", "http://a.test 127.0.0.1 "},
			{"Accept-Language: de", "http://a.test 127.0.0.1 de"},
			{"Accept-Language: de|X-Forwarded-Proto: https", "https://a.test 127.0.0.1 de"},
			{"X-Real-IP: 192.0.2.1", "http://a.test 192.0.2.1 "},
			{"X-Forwarded-For: 192.0.2.1", "http://a.test 127.0.0.1 "},
		} {
			must.Equal(t, s.Do("GET", "/", "", strings.Split(c[0]+"|Host: a.test", "|")...).Body, c[1])
		}
	}
}

func TestARefreshInTheBackgroundAsksWhatItsClientAsked(t *testing.T) {
	var calls atomic.Int64
	s := startProxy(t, "set_real_ip_from 127.0.0.1; real_ip_header X-Real-IP;", func(w http.ResponseWriter, r *http.Request) {
		w.WriteHeader(http.StatusEarlyHints)
		w.Header().Set("Cache-Control", "max-age=1, stale-while-revalidate=3600")
		fmt.Fprint(w, min(calls.Add(1), 2), " ", r.Header["X-Forwarded-Proto"], r.Header["X-Forwarded-For"])
	})
	must.Eventually(t, "the refresh is stored", func() bool {
		got := s.Do("GET", "/", "", "X-Forwarded-Proto: https")
		must.Match(t, got.Body, `^[12] \[https\] \[127.0.0.1\]$`)
		return got.Body[0] == '2'
	})
}
