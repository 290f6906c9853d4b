//go:build linux && !prong_portable

package integration

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
)

// awaitRemoteWaits waits until the hosts together have had n keys wait for another host's load.
func (f *fleet) awaitRemoteWaits(n uint64) {
	f.t.Helper()
	must.Eventually(f.t, "the other hosts' waits", func() bool {
		var waits uint64
		for _, host := range f.hosts {
			if r := host.Status().Caches[0].Remote; r != nil {
				waits += r.Waits
			}
		}
		return waits >= n
	})
}

func (f *fleet) addSharer(url string) *harness.Server {
	f.t.Helper()
	return f.addApp(harness.App(f.t, "fleet"), url+" name=default", "remote on; lock_timeout 1m;")
}

func TestClusterOfTwentyHostsLoadsOnceAndANewHostNotAtAll(t *testing.T) {
	t.Parallel()
	redis, f := redistest.Start(t), newFleet(t)
	url := redistest.Patient(redis.URL)
	const hosts, keys = 20, 1000
	for range hosts {
		f.addSharer(url)
	}
	f.awaitConnected()

	held := f.hold("cold")
	var wg sync.WaitGroup
	for _, host := range append(f.hosts, f.hosts...) {
		wg.Go(func() {
			if r, err := harness.Fetch(nil, http.MethodGet, host.URL+"/cache/cold", ""); err != nil || r.Body != "first" {
				t.Errorf("got %q, %v", r.Body, err)
			}
		})
	}
	f.awaitRemoteWaits(hosts - 1)
	held.release()
	wg.Wait()
	must.Equal(t, f.loads.Load(), 1)

	readAll := func(host *harness.Server, wantLevel string) {
		client := harness.NewClient(t)
		for i := range keys {
			r, err := harness.Fetch(client, http.MethodGet, fmt.Sprint(host.URL, "/cache/key.", i), "")
			must.OK(t, err)
			must.Equal(t, r.Header.Get("X-Cache")+" "+r.Body, wantLevel+" first")
		}
	}
	readAll(f.hosts[0], "L3")
	late := f.addSharer(url)
	readAll(late, "REMOTE")
	must.Equal(t, f.loads.Load(), 1+keys)
	must.Match(t, late.GetAdmin("/metrics").Body, `cache_gets_total\{.*level="remote".*\} 1000\n`)
}

func TestClusterWorksWithOnlyFIPSAlgorithms(t *testing.T) {
	t.Parallel()
	url, f := redistest.Patient(redistest.Start(t).URL), newFleet(t)
	conf := strings.Replace(f.conf(url+" name=fips"), "ttl 1h;", "ttl 1h; remote on;", 1)
	for range 2 {
		f.hosts = append(f.hosts, harness.Start(t, harness.Build(t, "cmd/prong"), conf, "GODEBUG=fips140=only"))
	}
	f.awaitConnected()
	for i, level := range []string{"L3", "REMOTE"} {
		r, err := harness.Fetch(nil, http.MethodGet, f.hosts[i].URL+"/cache/k", "")
		must.OK(t, err)
		must.Equal(t, r.Header.Get("X-Cache")+" "+r.Body, level+" first")
	}
}

func TestClusterHostThatDiesLoadingIsReplacedByOne(t *testing.T) {
	t.Parallel()
	redis, f := redistest.Start(t), newFleet(t)
	for range 3 {
		f.addSharer(redistest.Patient(redis.URL))
	}
	f.awaitConnected()
	held := f.hold("key")
	answers := make(chan string, len(f.hosts))
	for i, host := range f.hosts {
		go func() {
			r, _ := harness.Fetch(nil, http.MethodGet, host.URL+"/cache/key", "")
			answers <- r.Header.Get("X-Cache") + ";"
		}()
		if i == 0 {
			must.Receive(t, held.entered)
		}
	}
	f.awaitRemoteWaits(2)
	killHost(t, f.hosts[0])
	died := time.Now()
	held.release()
	got := must.Receive(t, answers) + must.Receive(t, answers) + must.Receive(t, answers)
	t.Logf("answered after %v", time.Since(died).Round(time.Millisecond))
	must.Equal(t, strings.Count(got, "L3")+10*strings.Count(got, "REMOTE"), 11)
	must.Equal(t, f.loads.Load(), 2)
}

// killHost ends all of a host's processes at once.
func killHost(t *testing.T, host *harness.Server) {
	t.Helper()
	pids := host.Group()
	must.OK(t, syscall.Kill(-host.PID, syscall.SIGKILL))
	host.Wait()
	for _, pid := range pids {
		harness.AwaitExit(t, pid)
	}
}

func TestClusterIsNeededForTheRemoteLevel(t *testing.T) {
	t.Parallel()
	s := harness.New(t, harness.App(t, "fleet"), `http { shared_dict d 1m; cache main { shm d; remote on; } server { listen {{addr}}; } }`)
	harness.Refused(t, s.Run("check"), "remote", "cluster")
}
