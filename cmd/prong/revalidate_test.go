package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/workertest"
)

// A document is what an origin has for every key.
type document struct {
	body, etag string
	modified   time.Time
	header     http.Header // sent with the body only, and not with a 304
}

// revalidating is an origin that net/http's ServeContent answers for, and the service before it.
type revalidating struct {
	*workertest.Server
	t     *testing.T
	clock zonetest.Clock

	mu       sync.Mutex
	document document
	statuses []int // of the origin's answers
}

func startRevalidating(t *testing.T, first document) *revalidating {
	s := &revalidating{t: t, document: first}
	origin := httptest.NewServer(http.HandlerFunc(s.answer))
	t.Cleanup(origin.Close)
	conf := fmt.Sprintf("http { shared_dict d 1m; cache main { shm d; ttl 1h; } set write_token secret; set origin %s; }", origin.URL)
	s.Server = workertest.Start(t, conf, func(w *worker.Worker) error {
		z, err := w.Zone("d")
		must.OK(t, err)
		s.clock.Drive(z)
		return setup(w)
	})
	return s
}

func (s *revalidating) answer(w http.ResponseWriter, r *http.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if r.URL.Path == "/moved" {
		http.Redirect(w, r, "/k", http.StatusMovedPermanently)
		return
	}
	if s.document.etag != "" {
		w.Header().Set("Etag", s.document.etag)
	}
	serve := func(w http.ResponseWriter) {
		http.ServeContent(w, r, "", s.document.modified, strings.NewReader(s.document.body))
	}
	trial := httptest.NewRecorder()
	trial.Header().Set("Etag", s.document.etag)
	serve(trial)
	s.statuses = append(s.statuses, trial.Code)
	if trial.Code == http.StatusOK {
		for name, values := range s.document.header {
			w.Header()[name] = values
		}
	}
	serve(w)
}

func (s *revalidating) change(p document) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.document = p
}

// reload lets the key expire and reads it, which must take one answer of the origin's, with this status.
func (s *revalidating) reload(key string, status int, body string) {
	s.t.Helper()
	s.clock.Advance(2 * time.Hour)
	want(s.t, s.Server, key, http.StatusOK, "L3", body)
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.statuses) != 1 || s.statuses[0] != status {
		s.t.Errorf("the origin answered %v, want one %d", s.statuses, status)
	}
	s.statuses = nil
}

func TestAnExpiredBodyIsRevalidated(t *testing.T) {
	old := time.Now().Add(-time.Hour)
	for name, versions := range map[string][2]document{
		"by ETag":          {{body: "one", etag: `"1"`}, {body: "two", etag: `"2"`}},
		"by a weak ETag":   {{body: "one", etag: `W/"1"`}, {body: "two", etag: `W/"2"`}},
		"by Last-Modified": {{body: "one", modified: old}, {body: "two", modified: old.Add(time.Minute)}},
	} {
		t.Run(name, func(t *testing.T) {
			s := startRevalidating(t, versions[0])
			s.reload("k", http.StatusOK, "one")
			s.reload("k", http.StatusNotModified, "one")
			s.reload("k", http.StatusNotModified, "one")
			want(t, s.Server, "k", http.StatusOK, "L1", "one")
			s.change(versions[1])
			s.reload("k", http.StatusOK, "two")
			s.reload("k", http.StatusNotModified, "two")
		})
	}
}

func TestABodyThatIsRolledBackIsFetchedWhole(t *testing.T) {
	old := time.Now().Add(-time.Hour)
	s := startRevalidating(t, document{body: "two", modified: old})
	s.reload("k", http.StatusOK, "two")
	s.change(document{body: "one", modified: old.Add(-time.Hour)})
	s.clock.Advance(2 * time.Hour)
	want(t, s.Server, "k", http.StatusOK, "L3", "one")
}

func TestA304KeepsTheTagsAndTheLifetimeThatItDoesNotRepeat(t *testing.T) {
	s := startRevalidating(t, document{body: "one", etag: `"1"`, header: http.Header{"Surrogate-Key": {"a"}, "Cache-Control": {"max-age=600"}}})
	s.reload("k", http.StatusOK, "one")
	s.reload("k", http.StatusNotModified, "one")
	must.Equal(t, s.Get("/cache/k").Header.Get("Cache-Control"), "max-age=600")
	write(t, s.Server, "DELETE", "/tags/a", "", http.StatusNoContent)
	want(t, s.Server, "k", http.StatusOK, "L3", "one")
}

func TestOnlyTheOriginsOwnBodyIsRevalidated(t *testing.T) {
	t.Run("not one that a client put", func(t *testing.T) {
		s := startRevalidating(t, document{body: "one", etag: `"1"`})
		s.reload("k", http.StatusOK, "one")
		write(t, s.Server, "PUT", "/cache/k", "own", http.StatusNoContent)
		s.reload("k", http.StatusOK, "one")
	})
	t.Run("not one behind a redirect", func(t *testing.T) {
		s := startRevalidating(t, document{body: "one", etag: `"1"`})
		s.reload("moved", http.StatusOK, "one")
		s.reload("moved", http.StatusOK, "one")
	})
	t.Run("not one that may have changed within its second", func(t *testing.T) {
		now := time.Now()
		header := http.Header{"Date": {now.UTC().Format(http.TimeFormat)}}
		s := startRevalidating(t, document{body: "one", modified: now, header: header})
		s.reload("k", http.StatusOK, "one")
		s.change(document{body: "two", modified: now, header: header})
		s.reload("k", http.StatusOK, "two")
	})
}

func TestTheOriginsTagsInvalidateItsAnswers(t *testing.T) {
	s := startScripted(t, "")
	tagged := []string{
		script("Surrogate-Key: x  a/b y"),
		script("Surrogate-Key: x|Surrogate-Key: a/b"),
		script("Cache-Tag: x,a/b"),
		script("Cache-Tag: x , a/b,|Surrogate-Key: y"),
		script("Status: 404|Cache-Tag: a/b"),
		script("Cache-Tag: a/b", ""),
	}
	others := []string{script(""), script("Surrogate-Key: x,a/b"), script("Cache-Tag: a/bc,A/B")}
	loaded := func(key string) bool { return s.Get("/cache/"+key).Header.Get("X-Cache") == "L3" }
	for _, key := range append(others, tagged...) {
		if !loaded(key) || loaded(key) {
			t.Errorf("%s is not loaded just once", key)
		}
	}
	write(t, s.Server, "DELETE", "/tags/a/b", "", http.StatusNoContent)
	for _, key := range tagged {
		if !loaded(key) {
			t.Errorf("%s outlived its tag", key)
		}
	}
	for _, key := range others {
		if loaded(key) {
			t.Errorf("%s was dropped for a tag that it does not have", key)
		}
	}
	write(t, s.Server, "DELETE", "/tags/", "", http.StatusBadRequest)
}

func TestAnAnswerWithTagsPastTheLimitsIsServedAndNotStored(t *testing.T) {
	numbered := func(n int) (tags []string) {
		for i := range n {
			tags = append(tags, fmt.Sprint(i))
		}
		return tags
	}
	for second, lists := range map[string][][]string{
		"L1": {numbered(maxTags), {strings.Repeat("t", maxTagLen)}},
		"L3": {numbered(maxTags + 1), {strings.Repeat("t", maxTagLen+1)}},
	} {
		for _, tags := range lists {
			s := startRevalidating(t, document{body: "one", header: http.Header{"Cache-Tag": {strings.Join(tags, ",")}}})
			want(t, s.Server, "k", http.StatusOK, "L3", "one")
			want(t, s.Server, "k", http.StatusOK, second, "one")
		}
	}
}
