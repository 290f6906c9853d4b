//go:build linux && !prong_portable

package integration

import (
	"net/http"
	"strings"
	"testing"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
)

func TestClusterOfTheReleaseWithoutANameGoesForwardAndKeepsItsCopies(t *testing.T) {
	t.Parallel()
	redis, f := redistest.Start(t), newFleet(t)
	url, current := redistest.Patient(redis.URL), harness.App(t, "fleet")
	conf := func(name string) string { return strings.Replace(f.conf(url+name), "ttl 1h;", "ttl 1h; remote on;", 1) }
	host := harness.New(t, "", conf(""))
	install(t, host, harness.BuildRelease(t, releasesFleet))
	host.Start()
	f.hosts = append(f.hosts, host)
	f.awaitConnected()
	f.awaitAgreement("key")

	install(t, host, current)
	harness.Refused(t, host.Run("check"), "name=NAME", "name=default")
	must.OK(t, host.Tell(control.Reload))
	host.WaitLog("add it before the next start")
	host.WriteConf(conf(" name=default"))
	must.OK(t, host.Tell(control.Upgrade))
	f.keptWarm("key", host)

	fresh := f.addApp(current, url+" name=default", "remote on;")
	f.awaitConnected()
	must.Equal(t, f.do(fresh, http.MethodGet, "/cache/key", "").Header.Get("X-Cache"), "REMOTE")
}
