//go:build linux && !prong_portable

package integration

import (
	"net/http"
	"strings"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
)

// releasesFleet is where the last release has its own app for these tests.
const releasesFleet = "integration/testdata/fleetapp"

// addApp starts a host of testdata/app/fleet.go. The lines go in the cache's block.
func (f *fleet) addApp(bin, arguments, lines string) *harness.Server {
	f.t.Helper()
	host := harness.New(f.t, bin, strings.Replace(f.conf(arguments), "ttl 1h;", "ttl 1h; "+lines, 1))
	host.Start()
	f.hosts = append(f.hosts, host)
	return host
}

func (f *fleet) awaitEntry(host *harness.Server, key, want string) {
	f.t.Helper()
	must.Eventually(f.t, want+" for "+key, func() bool { return f.do(host, http.MethodGet, "/has/"+key, "").Body == want })
}

func TestClusterCarriesTagsAndExpiriesToThisVersionAndTheRelease(t *testing.T) {
	t.Parallel()
	redis, f := redistest.Start(t), newFleet(t)
	url := redistest.Patient(redis.URL) + " name=default"
	writer, current := f.addApp(harness.App(t, "fleet"), url, "remote on;"), f.addApp(harness.App(t, "fleet"), url, "")
	release := f.addApp(harness.BuildRelease(t, releasesFleet), url, "")
	f.awaitConnected()
	xadd := func(fields string) func() {
		return func() { redis.Do(strings.Fields("XADD prong:default * v 1 " + fields)...) }
	}
	post := func(path string) func() { return func() { f.do(writer, http.MethodPost, path, "") } }

	for _, invalidate := range []func(){post("/invalidate/team"), xadd("op purge cache main tag nobody tag team")} {
		f.awaitAgreement("team.a", "team.b", "other.a")
		f.change("team.a")
		f.change("team.b")
		invalidate()
		f.awaitAgreement("team.a", "team.b")
		f.keptWarm("other.a", f.hosts...)
	}
	for _, expire := range []func(){post("/expire/team.a"), xadd("op delete cache main key team.a expire 1")} {
		f.awaitAgreement("team.a", "other.a")
		f.change("team.a")
		expire()
		f.awaitEntry(current, "team.a", "stale")
		f.awaitEntry(release, "team.a", "stale")
		f.awaitAgreement("team.a")
		f.keptWarm("other.a", f.hosts...)
	}
	must.Equal(t, release.Status().Cluster.Malformed, 0)

	// A host without the remote level voids the copies in Redis too.
	f.write(release, "team.a")
	f.awaitAgreement("team.a")
}
