//go:build linux && !prong_portable

package integration

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
)

// addReplaceable starts a host with the remote level, on a copy of bin that install can replace.
func (f *fleet) addReplaceable(bin, url string) *harness.Server {
	f.t.Helper()
	host := harness.New(f.t, "", strings.Replace(f.conf(url+" name=shop"), "ttl 1h;", "ttl 1h; remote on;", 1))
	install(f.t, host, bin)
	host.Start()
	f.hosts = append(f.hosts, host)
	return host
}

func install(t *testing.T, s *harness.Server, bin string) {
	s.Bin = s.WriteFile("app", []byte(must.Read(t, bin)), 0o755)
}

func TestClusterOfTheReleaseGoesForwardOneHostAtATime(t *testing.T) {
	t.Parallel()
	redis, f := redistest.Start(t), newFleet(t)
	url, current := redistest.Patient(redis.URL), harness.App(t, "fleet")
	old, fresh := f.addReplaceable(harness.BuildRelease(t, releasesFleet), url), f.addReplaceable(current, url)
	f.awaitConnected()
	f.traffic(old, fresh)
	level := func(host *harness.Server, key string) string {
		return f.do(host, http.MethodGet, "/cache/"+key, "").Header.Get("X-Cache")
	}

	// Each uses the other's copies, and voids them.
	for name, hosts := range map[string][2]*harness.Server{"old": {old, fresh}, "fresh": {fresh, old}} {
		loader, other := hosts[0], hosts[1]
		deleted, tagged := name+"-deleted.a", name+"-tagged.a"
		for _, key := range []string{deleted, tagged} {
			must.Equal(t, level(loader, key)+" "+level(other, key), "L3 REMOTE")
		}
		f.write(other, deleted)
		f.change(tagged)
		f.do(other, http.MethodPost, "/invalidate/"+name+"-tagged", "")
		f.awaitAgreement(deleted, tagged)
	}

	// The release's workers finish their requests while one of these is the relay.
	f.awaitAgreement("kept.a", "sent.a", "received.a")
	send, receive := f.holdRequest(old, http.MethodPost, "/invalidate/sent"), f.holdRequest(old, http.MethodGet, "/cache/received.a")
	draining := old.Workers()
	install(t, old, current)
	must.OK(t, old.Tell(control.Reload))
	must.Eventually(t, "a relay of this version", func() bool { return !slices.Contains(draining, f.relay(old, 0)) })
	f.change("received.a")
	f.do(fresh, http.MethodPost, "/invalidate/received", "")
	f.awaitEntry(old, "received.a", "nothing")
	must.Equal(t, receive().Body, f.value("received.a"))
	f.change("sent.a")
	send()
	f.awaitAgreement("sent.a", "received.a")

	must.OK(t, old.Tell(control.Upgrade))
	f.write(old, "sent.a")
	f.awaitAgreement("sent.a")
	for _, host := range f.hosts {
		must.Equal(t, f.do(host, http.MethodGet, "/has/kept.a", "").Body, "live")
		must.Equal(t, host.Status().Cluster.Malformed, 0)
	}
}
