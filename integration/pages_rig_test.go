//go:build linux && !prong_portable

package integration

import (
	"fmt"
	"io"
	"net/http"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
)

// pagesConf describes a host with a response cache before an origin.
type pagesConf struct {
	front   string // "proxy" for the stock binary, or the app's "Middleware" or "Handler"
	origin  string
	workers int
	redis   *redistest.Server // for "remote on"
	block   string            // lines of the cache block
	more    string            // lines of the http block
}

func (c pagesConf) String() string {
	settings, remote := fmt.Sprintf("set front %s; set origin %s;", c.front, c.origin), ""
	if c.front == "proxy" {
		settings = fmt.Sprintf("set upstream %s; set upstream_max_size 300k;", c.origin)
	}
	if c.redis != nil {
		settings, remote = settings+fmt.Sprintf("cluster %s name=default;", redistest.Patient(c.redis.URL)), "remote on;"
	}
	return fmt.Sprintf(`worker_processes %d;
		http {
			http2 on;
			admin_listen {{admin}};
			shared_dict pages 4m state=pages.state;
			cache main { shm pages; lock_timeout 10m; lock_expiry 10m; %s %s }
			%s %s
			server { listen {{addr}} reuseport; }
		}`, c.workers, remote, c.block, settings, c.more)
}

func (c pagesConf) start(t *testing.T) *harness.Server {
	t.Helper()
	var s *harness.Server
	if c.front == "proxy" {
		s = harness.Start(t, harness.Build(t, "cmd/prong"), c.String())
	} else {
		s = harness.Start(t, harness.App(t, "pages"), c.String())
	}
	if c.redis != nil {
		must.Eventually(t, "a connection to Redis", func() bool { return s.Status().Cluster.Connected })
	}
	return s
}

// askSite is harness.Fetch with a Host header, by which a URL is the same on all hosts.
func askSite(client *http.Client, s *harness.Server, method, site, target string, headers ...string) (harness.Response, error) {
	req, err := http.NewRequest(method, s.URL+target, nil)
	if err != nil {
		return harness.Response{}, err
	}
	req.Host = site
	for i := 0; i < len(headers); i += 2 {
		req.Header.Set(headers[i], headers[i+1])
	}
	if client == nil {
		client = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: must.Patience}
	}
	resp, err := client.Do(req)
	if err != nil {
		return harness.Response{}, err
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	return harness.Response{Status: resp.StatusCode, Header: resp.Header, Body: string(body)}, err
}
