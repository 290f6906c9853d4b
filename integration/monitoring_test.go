//go:build linux && !prong_portable

package integration

import (
	"fmt"
	"net/http"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

// markupName is as bad as a name that the conf accepts can be.
const markupName = `<img/src=x/onerror=alert(1)>"\z`

const observedConf = `
worker_processes 2;
http {
    admin_listen {{admin}};
    shared_dict entries 4m;
    shared_dict flags 1m;
    shared_dict '<img/src=x/onerror=alert(1)>"\\z' 64k;
    cache users { shm entries; ttl 1h; neg_ttl 1h; }
    cache '<img/src=x/onerror=alert(1)>"\\z' { shm entries; }
    server { listen {{addr}} reuseport; }
}`

// observedWith is that conf with more directives in http.
func observedWith(directives string) string {
	return strings.Replace(observedConf, "http {", "http { "+directives, 1)
}

func startObserved(t *testing.T, conf string, env ...string) *harness.Server {
	t.Helper()
	return harness.Start(t, harness.App(t, "observed"), conf, env...)
}

// parseSeries gives each series, written with its labels, and its value.
func parseSeries(text string) map[string]float64 {
	series := map[string]float64{}
	for line := range strings.Lines(text) {
		if i := strings.LastIndexByte(line, ' '); i > 0 && line[0] != '#' {
			series[line[:i]], _ = strconv.ParseFloat(strings.TrimSpace(line[i:]), 64)
		}
	}
	return series
}

// lookUpUsers sends requests from several clients until stop is called, which
// returns how many were sent. Each must be answered.
func lookUpUsers(t *testing.T, s *harness.Server) (stop func() float64) {
	var sent atomic.Int64
	var stopped atomic.Bool
	var wg sync.WaitGroup
	for range 3 {
		client := harness.NewClient(t)
		wg.Go(func() {
			defer client.CloseIdleConnections()
			for !stopped.Load() {
				resp, err := harness.Fetch(client, http.MethodGet, fmt.Sprint(s.URL, "/user?id=", sent.Add(1)%300), "")
				if err != nil || resp.Status != http.StatusOK {
					t.Errorf("a request got %d, %v", resp.Status, err)
					return
				}
			}
		})
	}
	stop = func() float64 {
		stopped.Store(true)
		wg.Wait()
		return float64(sent.Load())
	}
	t.Cleanup(func() { stop() })
	must.Eventually(t, "some requests", func() bool { return sent.Load() > 100 || t.Failed() })
	return stop
}

// watchCounters scrapes until stop is called, and fails the test if a scrape
// fails or a counter falls or vanishes.
func watchCounters(t *testing.T, s *harness.Server) (stop func()) {
	var stopped atomic.Bool
	var wg sync.WaitGroup
	wg.Go(func() {
		last, dropped := map[string]float64{}, 0
		for !stopped.Load() && !t.Failed() {
			resp, err := harness.Fetch(nil, http.MethodGet, "http://"+s.AdminAddr+"/metrics", "")
			if err != nil || resp.Status != http.StatusOK {
				// An upgrade ends the scrape that the old master is answering.
				if dropped++; dropped > 1 {
					t.Errorf("a scrape got %d %q, %v", resp.Status, resp.Body, err)
				}
				continue
			}
			now := parseSeries(resp.Body)
			for series, before := range last {
				if (strings.Contains(series, "_total") || strings.Contains(series, "_duration_")) && now[series] < before {
					t.Errorf("%s went from %v to %v", series, before, now[series])
				}
			}
			last = now
		}
	})
	stop = func() {
		stopped.Store(true)
		wg.Wait()
	}
	t.Cleanup(stop)
	return stop
}

func TestMetricsTotalTheRequestsSentAcrossAReloadAKillAndAnUpgrade(t *testing.T) {
	t.Parallel()
	promtool := harness.Tool(t, "promtool")
	// A client that is held up between its dial and its request must not be taken for idle.
	s := startObserved(t, observedWith("keepalive_min_timeout 1m;"))
	stopWatching := watchCounters(t, s)
	for _, path := range []string{"/user?id=nobody", "/no-route", "/user?id=broken", "/panic"} {
		s.Get(path)
	}

	stopLoad := lookUpUsers(t, s)
	s.MustRun("reload")
	sent := stopLoad()

	// With no request in flight, what was sent is exactly what was answered.
	killed := s.Workers()
	for _, pid := range killed {
		s.SignalWorker(pid, syscall.SIGKILL)
	}
	s.AwaitWorkers(2, killed...)

	stopLoad = lookUpUsers(t, s)
	s.MustRun("upgrade")
	sent += stopLoad()
	must.Eventually(t, "the old workers' exit", func() bool { return len(s.Status().Workers) == 2 })
	stopWatching()

	text := s.GetAdmin("/metrics").Body
	check := exec.Command(promtool, "check", "metrics")
	check.Stdin = strings.NewReader(text)
	if r := harness.Run(t, check); r.Code != 0 {
		t.Errorf("promtool: %+v", r)
	}
	got := parseSeries(text)
	for _, level := range []string{"l1", "l2", "l3", "stale", "miss"} {
		got["answered lookups"] += got[`prong_cache_gets_total{cache="users",level="`+level+`"}`]
	}
	loads := min(sent, 300) + 2
	for series, want := range map[string]float64{
		`prong_http_requests_total`:                    sent + 4,
		`prong_app_lookups_total`:                      sent + 2,
		`answered lookups`:                             sent + 1,
		`prong_http_errors_total{class="4xx"}`:         2,
		`prong_http_errors_total{class="5xx"}`:         2,
		`prong_http_panics_total`:                      1,
		`prong_cache_load_errors_total{cache="users"}`: 1,
		`prong_reloads_total{result="ok"}`:             2,
		`prong_worker_restarts_total`:                  2,
		`prong_workers{state="serving"}`:               2,

		`prong_zone_up{zone="<img/src=x/onerror=alert(1)>\"\\z"}`: 1,
	} {
		if got[series] != want {
			t.Errorf("%s is %v, want %v", series, got[series], want)
		}
	}
	if n := got[`prong_cache_loads_total{cache="users"}`]; n < 100 || n > loads || n != got[`prong_cache_load_duration_seconds_count{cache="users"}`] {
		t.Errorf("%v loads of at most %v keys, or a histogram that disagrees:\n%s", n, loads, text)
	}
	// Each of the eight workers may have ended up to 128 requests after its last sample.
	if n := got["prong_http_request_duration_seconds_count"]; n == 0 || n > sent+4 || n < sent-8*128 {
		t.Errorf("the latency histogram counts %v of %v requests", n, sent+4)
	}
	if n := s.Status().HTTP.Requests; float64(n) != sent+4 {
		t.Errorf("the status has %d requests, want %v", n, sent+4)
	}
}

func TestStatusPageFollowsARealServer(t *testing.T) {
	t.Parallel()
	b := harness.NewBrowser(t)
	s := startObserved(t, observedConf)
	b.Open("http://" + s.AdminAddr + "/")
	b.WaitText("#state", "serving")

	stopLoad := lookUpUsers(t, s)
	must.Eventually(t, "a request rate and hit levels", func() bool {
		return b.Eval(`parseFloat(document.getElementById("rate").innerText) > 0 && !!document.querySelector("#level-chart .band")`) == "true"
	})
	sent := stopLoad()
	s.MustRun("reload")
	b.WaitText("#about", "generation 2")
	if got := strings.ReplaceAll(b.Text("#rate-note"), ",", ""); got != fmt.Sprintf("%.0f in all", sent) {
		t.Errorf("the page says %q after %v requests", got, sent)
	}
	for selector, want := range map[string]string{
		"#workers":  strconv.Itoa(s.Workers()[1]),
		"#zones":    markupName,
		"#caches":   markupName,
		"#counters": "<b>found</b>",
	} {
		if got := b.Text(selector); !strings.Contains(got, want) {
			t.Errorf("%s lacks %q:\n%s", selector, want, got)
		}
	}
	if got := b.Eval(`[document.querySelectorAll("img, td b").length, document.querySelectorAll("#rate-chart .reload").length]`); got != "0,1" {
		t.Errorf("elements made from names, and marks of a reload: %s", got)
	}
	if len(b.Problems) > 0 {
		t.Errorf("the browser reports %q", b.Problems)
	}
}

func TestAdminListenerComesAndGoesWithItsDirective(t *testing.T) {
	t.Parallel()
	without := strings.Replace(observedConf, "admin_listen {{admin}};", "", 1)
	s := startObserved(t, without)
	for i, conf := range []string{observedConf, without} {
		if listening := harness.Listening(s.AdminAddr); listening != (i == 1) {
			t.Fatalf("before reload %d: listening is %v", i+1, listening)
		}
		s.WriteConf(conf)
		s.MustRun("reload")
		if conf == observedConf {
			if r := s.GetAdmin("/healthz"); r.Status != http.StatusOK {
				t.Errorf("/healthz: %d %q", r.Status, r.Body)
			}
		}
	}
	must.Eventually(t, "the listener to close", func() bool { return !harness.Listening(s.AdminAddr) })
	if r := s.Get("/metrics"); r.Status != http.StatusNotFound {
		t.Errorf("the public listener answers /metrics with %d", r.Status)
	}
}

func TestStatusAndHealthOutlastAPausedWriter(t *testing.T) {
	t.Parallel()
	s := startObserved(t, observedConf)
	writer, err := strconv.Atoi(s.Do(http.MethodPost, "/keep-writing", "").Body)
	must.OK(t, err)
	var got map[string]float64
	must.Eventually(t, "a pause in the middle of a write", func() bool {
		s.PauseWorker(writer)
		got = parseSeries(s.GetAdmin("/metrics").Body)
		if up, listed := got[`prong_zone_up{zone="flags"}`]; listed && up == 0 {
			return true
		}
		s.SignalWorker(writer, syscall.SIGCONT)
		return false
	})
	if _, listed := got[`prong_zone_entries{zone="flags"}`]; listed || got["prong_http_requests_total"] != 1 {
		t.Errorf("want no figures of that zone, and the others: %v", got)
	}
	if r := s.GetAdmin("/healthz"); r.Status != http.StatusOK {
		t.Errorf("/healthz: %d %q", r.Status, r.Body)
	}

	s.Signal(syscall.SIGTERM) // the paused worker keeps the master from finishing
	must.Eventually(t, "/healthz to fail", func() bool { return s.GetAdmin("/healthz").Status == http.StatusServiceUnavailable })
	s.SignalWorker(writer, syscall.SIGKILL)
}

func TestStatusReportsALostClusterAndNoSecret(t *testing.T) {
	t.Parallel()
	const secret = "s3cr3t-value"
	// Nothing listens on a free port, so the relay has an error to report.
	settings := fmt.Sprintf("set dsn ${DSN}; set token %s; cluster redis://app:%s@%s;", secret, secret, harness.FreeAddr(t))
	s := startObserved(t, observedWith(settings), "DSN="+secret)
	must.Eventually(t, "the relay's error", func() bool { return strings.Contains(s.Status().Cluster.Error, "refused") })

	for _, c := range []struct{ output, want string }{
		{s.MustRun("status"), "NOT CONNECTED"},
		{s.MustRun("status", "--json"), `"connected": false`},
		{s.GetAdmin("/status.json").Body, `"connected":false`},
		{s.GetAdmin("/metrics").Body, "\nprong_cluster_connected 0\n"},
		{s.GetAdmin("/healthz").Body, "ok\n"},
	} {
		if strings.Contains(c.output, secret) || !strings.Contains(c.output, c.want) {
			t.Errorf("want %q and no secret in:\n%s", c.want, c.output)
		}
	}
}
