package main

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
)

func TestACertificateIsDueInTheLastThirdOfItsLife(t *testing.T) {
	const day = 24 * time.Hour
	aged := func(age time.Duration, names ...string) *tls.Certificate {
		start := time.Now().Add(-age)
		return &tls.Certificate{Leaf: &x509.Certificate{DNSNames: names, NotBefore: start, NotAfter: start.Add(90 * day)}}
	}
	r := renewer{names: []string{"a.test", "b.test"}}
	must.Equal(t, r.isDue(aged(59*day, "a.test", "b.test")), false)
	must.Equal(t, r.isDue(aged(61*day, "a.test", "b.test")), true)
	must.Equal(t, r.isDue(aged(day, "a.test")), true)
	must.Equal(t, r.isDue(nil), true)
}

// failingCA returns a renewer whose CA refuses everything, and the count of the CA's requests.
func failingCA(t *testing.T, status int, problem, retryAfter string) (renewer, *atomic.Int32) {
	var asked atomic.Int32
	ca := httptest.NewServer(http.HandlerFunc(func(rw http.ResponseWriter, _ *http.Request) {
		asked.Add(1)
		rw.Header().Set("Retry-After", retryAfter)
		rw.WriteHeader(status)
		fmt.Fprintf(rw, `{"type": "urn:ietf:params:acme:error:%s"}`, problem)
	}))
	t.Cleanup(ca.Close)
	return renewer{ca: ca.URL, names: []string{"a.test"}, files: folder(t.TempDir()), log: slog.New(slog.DiscardHandler)}, &asked
}

// endWait makes it the time of the next try.
func endWait(t *testing.T, files folder) {
	t.Helper()
	p, err := files.progress()
	must.OK(t, err)
	p.NextTry = time.Now()
	must.OK(t, files.saveProgress(p))
}

func TestAFailingCAIsAskedLessAndLessOften(t *testing.T) {
	r, asked := failingCA(t, http.StatusServiceUnavailable, "serverInternal", "1")
	for _, minutes := range []time.Duration{2, 4, 8, 16, 32, 64, 128, 256, 256} {
		must.Say(t, fmt.Sprint(r.renewIfDue(t.Context())), fmt.Sprint("next try in ", minutes*time.Minute), "503")
		must.OK(t, r.renewIfDue(t.Context()))
		must.Equal(t, asked.Swap(0), 1)
		endWait(t, r.files)
	}
}

func TestARateLimitIsWaitedOutUnlessTheNamesChange(t *testing.T) {
	r, asked := failingCA(t, http.StatusTooManyRequests, "rateLimited", "36000")
	must.Say(t, fmt.Sprint(r.renewIfDue(t.Context())), "next try in 10h")
	must.OK(t, r.renewIfDue(t.Context()))
	must.Equal(t, asked.Load(), 1)
	r.names = []string{"b.test"}
	must.Say(t, fmt.Sprint(r.renewIfDue(t.Context())), "rateLimited")
	must.Equal(t, asked.Load(), 2)
}

func TestADamagedFileIsNamedAndOrdersNothing(t *testing.T) {
	for _, name := range []string{accountFile, certFile, nextKeyFile, progressFile} {
		r, asked := failingCA(t, http.StatusServiceUnavailable, "serverInternal", "1")
		must.OK(t, r.files.write(name, []byte("damaged")))
		must.Say(t, fmt.Sprint(r.renewIfDue(t.Context())), r.files.path(name))
		must.Equal(t, asked.Load(), 0)
	}
}
