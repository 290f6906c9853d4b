//go:build linux && !prong_portable

package integration

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

// instrumentedConf has the workers copy their registries at that interval.
func instrumentedConf(interval string) string {
	return `worker_processes 2;
http { set interval ` + interval + `; keepalive_min_timeout 1m; admin_listen {{admin}}; server { listen {{addr}} reuseport; } }`
}

// A scraper is a real Prometheus that scrapes one server twice a second.
type scraper struct {
	t    *testing.T
	addr string
}

// The timeout may not exceed the interval, so a busy machine fails some scrapes. That leaves gaps
// in a series, and no wrong values.
const scraperConf = `
global: {scrape_interval: 500ms, scrape_timeout: 500ms}
scrape_configs: [{job_name: app, static_configs: [{targets: [%q]}]}]
`

func startScraper(t *testing.T, s *harness.Server) scraper {
	p := scraper{t, harness.FreeAddr(t)}
	conf := s.WriteFile("prometheus.yml", fmt.Appendf(nil, scraperConf, s.AdminAddr), 0o644)
	harness.Spawn(t, exec.Command(harness.Tool(t, "prometheus"),
		"--config.file", conf, "--storage.tsdb.path", t.TempDir(), "--web.listen-address", p.addr))
	return p
}

// query returns the value of an expression, or "" while it has none.
func (p scraper) query(expression string) string {
	resp, err := harness.Fetch(nil, http.MethodGet, "http://"+p.addr+"/api/v1/query?query="+url.QueryEscape(expression), "")
	var answer struct {
		Data struct{ Result []struct{ Value [2]any } }
	}
	if err != nil || json.Unmarshal([]byte(resp.Body), &answer) != nil || len(answer.Data.Result) != 1 {
		return ""
	}
	return fmt.Sprint(answer.Data.Result[0].Value[1])
}

func (p scraper) await(expression string, want float64) {
	p.t.Helper()
	must.Eventually(p.t, fmt.Sprint(expression, " to be ", want), func() bool {
		return p.query(expression) == strconv.FormatFloat(want, 'f', -1, 64)
	})
}

// orderSeries are the series that grow with each order, and by how much. Their names start with
// shop_ in client_golang's registry, and with prong_app_ among prong's own.
var orderSeries = map[string]float64{
	`orders_total{kind="book"}`: 1, `price_count`: 1, `price_sum`: 2.5,
	`price_bucket{le=~"1(.0)?"}`: 0, `price_bucket{le=~"5(.0)?"}`: 1, `price_bucket{le="+Inf"}`: 1,
}

func (p scraper) awaitOrders(prefix string, orders int) {
	p.t.Helper()
	for series, each := range orderSeries {
		p.await(prefix+series, each*float64(orders))
	}
}

func TestPrometheusSeesTheHostsTotalsAcrossReloadsAndKills(t *testing.T) {
	harness.Long(t, "keeps a server under load while Prometheus scrapes it")
	t.Parallel()
	s := harness.Start(t, harness.Build(t, instrumentedApp), instrumentedConf("50ms"))
	prometheus := startScraper(t, s)
	stopWatching := watchCounters(t, s) // which scrapes far more often

	sent := 0
	order := func() { // until both workers have a share
		for served := map[string]bool{}; len(served) < 2; sent++ {
			resp := s.Get("/order")
			must.Equal(t, resp.Status, http.StatusOK)
			served[resp.Body] = true
		}
	}
	reload := func(interval string) {
		old := s.Workers()
		s.WriteConf(instrumentedConf(interval))
		s.MustRun("reload")
		s.AwaitWorkers(2, old...)
	}
	kill := func() {
		old := s.Workers()
		for _, pid := range old {
			s.SignalWorker(pid, syscall.SIGKILL)
		}
		s.AwaitWorkers(2, old...)
	}
	// A worker makes its first copy as it starts to serve, and that shows its gauge.
	awaitFirstCopies := func() {
		must.Eventually(t, "two gauges", func() bool { return strings.Contains(s.GetAdmin("/metrics").Body, "\nshop_tills 2\n") })
	}

	// A kill loses nothing that was copied.
	order()
	prometheus.awaitOrders("shop_", sent)
	kill()
	order()
	prometheus.awaitOrders("shop_", sent)

	// A reload loses nothing at all: these workers copy only as they start and as they exit.
	for range 3 {
		reload("1h")
		awaitFirstCopies()
		order()
	}
	reload("1h")
	prometheus.awaitOrders("shop_", sent)

	// A kill loses what client_golang counted since the last copy, and nothing of prong's own metrics.
	awaitFirstCopies()
	before := sent
	order()
	lost := sent - before
	kill()
	order()
	reload("50ms")
	prometheus.awaitOrders("shop_", sent-lost)
	prometheus.awaitOrders("prong_app_", sent)

	stopWatching()
	for _, prefix := range []string{"shop_", "prong_app_"} {
		prometheus.await(prefix+"tills", 2)
		for series := range orderSeries {
			must.Equal(t, prometheus.query("resets("+prefix+series+"[1h])"), "0")
		}
	}
}
