package main

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/workertest"
)

func TestFolderServesOnlyItsOwnRegularFiles(t *testing.T) {
	outer := t.TempDir()
	dir := filepath.Join(outer, "origin")
	if err := errors.Join(
		os.MkdirAll(dir+"/sub", 0o755),
		os.WriteFile(dir+"/sub/a b", []byte("inside"), 0o644),
		os.WriteFile(dir+"/huge", nil, 0o644), os.Truncate(dir+"/huge", maxValue+1),
		os.WriteFile(outer+"/private", []byte("outside"), 0o644),
		os.Symlink("sub/a b", dir+"/in"), os.Symlink("../private", dir+"/out"), os.Symlink("loop", dir+"/loop"),
	); err != nil {
		t.Fatal(err)
	}
	s := start(t, fmt.Sprintf("set origin %q;", dir))
	want(t, s, "sub/a%20b", http.StatusOK, "L3", "inside")
	want(t, s, "sub/a%20b", http.StatusOK, "L1", "inside")
	want(t, s, "in", http.StatusOK, "L3", "inside")
	want(t, s, "huge", http.StatusBadGateway, "", "")
	for _, key := range []string{
		"absent", "sub", "in/x", "out", "loop", "a%00", strings.Repeat("n", 256),
		strings.ReplaceAll(outer, "/", "%2F") + "%2Fprivate",
	} {
		want(t, s, key, http.StatusNotFound, "L3", "")
	}

	for _, key := range []string{"../private", "sub/../../private"} {
		want(t, s, url.PathEscape(key), http.StatusBadRequest, "", "") // from the router
		if p, err := (&folder{dir: dir}).load(t.Context(), key, nil); !p.NotFound {
			t.Errorf("%s: got %q, %v", key, p.Body, err)
		}
	}

	if err := os.RemoveAll(dir); err != nil {
		t.Fatal(err)
	}
	want(t, s, "other", http.StatusBadGateway, "", "") // a missing folder is a fault, and no miss
}

func startWithOrigin(t *testing.T, settings string, h http.HandlerFunc) *workertest.Server {
	t.Helper()
	origin := httptest.NewServer(h)
	t.Cleanup(origin.Close)
	return start(t, fmt.Sprintf("set origin %s/prefix; %s", origin.URL, settings))
}

func TestOriginsStatusDecidesWhatIsCached(t *testing.T) {
	s := startWithOrigin(t, "", func(w http.ResponseWriter, r *http.Request) {
		switch filepath.Base(r.URL.Path) {
		case "absent":
			w.WriteHeader(http.StatusNotFound)
		case "broken":
			w.WriteHeader(http.StatusServiceUnavailable)
		case "cut":
			w.Header().Set("Content-Length", "100")
		case "encoded":
			w.Header().Set("Content-Encoding", "br")
		case "fresh":
			w.Header().Set("Cache-Control", "no-store")
		}
		fmt.Fprint(w, "body")
	})
	for _, second := range []bool{false, true} {
		level := map[bool]string{false: "L3", true: "L1"}[second]
		want(t, s, "present", http.StatusOK, level, "body")
		want(t, s, "absent", http.StatusNotFound, level, "")
		want(t, s, "fresh", http.StatusOK, "L3", "body")
		for _, key := range []string{"broken", "cut", "encoded"} {
			want(t, s, key, http.StatusBadGateway, "", "")
		}
	}
}

func TestSilentOriginTimesOut(t *testing.T) {
	s := startWithOrigin(t, "set origin_timeout 20ms;", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
	want(t, s, "k", http.StatusGatewayTimeout, "", "")
}

func TestMaxAgeSetsTheTTLAndAFailureThenGivesTheStaleValue(t *testing.T) {
	var down atomic.Bool
	s := startWithOrigin(t, "", func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Cache-Control", "max-age=1")
		if down.Load() {
			w.WriteHeader(http.StatusInternalServerError)
		}
		fmt.Fprint(w, "body")
	})
	want(t, s, "k", http.StatusOK, "L3", "body")
	down.Store(true)
	time.Sleep(time.Second) // the shortest max-age
	want(t, s, "k", http.StatusOK, "STALE", "body")
}

func TestLifetimeFollowsCacheControl(t *testing.T) {
	lifetime := func(header http.Header) (time.Duration, bool) {
		now := time.Now()
		terms := chainOf(&http.Response{StatusCode: http.StatusOK, Header: header, Request: new(http.Request)}, now, now).terms()
		return terms.Born.Add(terms.Lifetime).Sub(now), terms.Lifetime != httppage.Unsaid
	}
	for control, want := range map[string]time.Duration{
		"max-age=60":                    50 * time.Second,
		`Public, MAX-AGE="60"`:          50 * time.Second,
		"max-age=60, s-maxage=20":       10 * time.Second,
		"max-age=999999999999999999999": (1<<31 - 11) * time.Second,
		"max-age=soon":                  -10 * time.Second,
		"max-age=60, no-store":          -10 * time.Second,
		"no-cache":                      -10 * time.Second,
		"private, max-age=60":           -10 * time.Second,
	} {
		if got, ok := lifetime(http.Header{"Cache-Control": {control}, "Age": {"10"}}); got != want || !ok {
			t.Errorf("%s: got %v, %v, want %v", control, got, ok, want)
		}
	}
	if _, ok := lifetime(http.Header{"Cache-Control": {"public"}}); ok {
		t.Error("a header without a time overrides the conf's")
	}
}

func TestRequestsStayUnderThePrefixAndCarryNoHeaderOfTheClients(t *testing.T) {
	s := startWithOrigin(t, "", func(w http.ResponseWriter, r *http.Request) {
		if !strings.HasPrefix(r.URL.Path, "/prefix/") || r.UserAgent() != "prong" {
			t.Errorf("the origin was asked for %s with %v", r.RequestURI, r.Header)
		}
		if to, ok := map[string]string{"in": "/prefix/moved", "out": "/private", "loop": "/prefix/loop"}[filepath.Base(r.URL.Path)]; ok {
			http.Redirect(w, r, to, http.StatusFound)
			return
		}
		fmt.Fprint(w, r.RequestURI)
	})
	want(t, s, "a/b%3Fc%23d%25?query", http.StatusOK, "L3", "/prefix/a/b%3Fc%23d%25?query")
	want(t, s, "a..b", http.StatusOK, "L3", "/prefix/a..b")
	want(t, s, "in", http.StatusOK, "L3", "/prefix/moved")
	want(t, s, "out", http.StatusBadGateway, "", "")
	want(t, s, "loop", http.StatusBadGateway, "", "")
	want(t, s, "..%2Fprivate", http.StatusBadRequest, "", "")
	want(t, s, "a%2F..%2F..", http.StatusBadRequest, "", "")
	for _, key := range []string{"a%2F..%2Fb", "..%5Cprivate", "..;/private", "%252E%252e%252Fprivate"} {
		want(t, s, key, http.StatusNotFound, "L3", "")
	}
}

func TestOriginsCredentialsFollowARedirectAndStayOutOfErrors(t *testing.T) {
	origin := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch user, password, _ := r.BasicAuth(); r.URL.Path {
		case "/absolute":
			http.Redirect(w, r, "http://"+r.Host+"/whoami", http.StatusFound)
		case "/broken":
			panic(http.ErrAbortHandler)
		default:
			fmt.Fprint(w, user, " ", password)
		}
	}))
	defer origin.Close()
	// Many services take a token as the user's name.
	o, err := openServer(strings.Replace(origin.URL, "//", "//hunter2:a%40b@", 1), time.Minute)
	if err != nil {
		t.Fatal(err)
	}
	for _, key := range []string{"whoami", "absolute"} {
		if got, err := o.fetch(t.Context(), key, nil); string(got.Body) != "hunter2 a@b" {
			t.Errorf("%s: the origin saw %q, %v", key, got.Body, err)
		}
	}
	if _, err := o.fetch(t.Context(), "broken?hunter2", nil); err == nil || strings.Contains(err.Error(), "hunter2") {
		t.Errorf("a failure gave %v", err)
	}
}

func TestBadOriginIsRefusedWithoutBeingQuoted(t *testing.T) {
	for _, settings := range []string{
		"set origin no-such-folder;", "set origin main.go;", "set origin ftp://u:hunter2@localhost;", "set origin http://u:hunter2@;",
		"set origin http://localhost/?key=hunter2;", "set origin http://localhost; set origin_timeout 0s;",
	} {
		workertest.Start(t, "http { shared_dict d 64k; cache main { shm d; } "+settings+" }", func(w *worker.Worker) error {
			if err := setup(w); err == nil || strings.Contains(err.Error(), "hunter2") {
				t.Errorf("%s gave %v", settings, err)
			}
			return nil
		})
	}
}
