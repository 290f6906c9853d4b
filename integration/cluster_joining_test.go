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

func TestClusterMakesUpForTheWritesOfWorkersFromBeforeTheCacheJoined(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		lines  string
		before *strings.Replacer
	}{
		"the directive is added":     {"", strings.NewReplacer("cluster redis", "# cluster redis")},
		"cluster off is removed":     {"", strings.NewReplacer("ttl 1h;", "ttl 1h; cluster off;")},
		"remote on is added as well": {"remote on;", strings.NewReplacer("cluster redis", "# cluster redis")},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			redis, f, app := redistest.Start(t), newFleet(t), harness.App(t, "fleet")
			url := redistest.Patient(redis.URL) + " name=shop"
			f.addApp(app, url, c.lines)
			joining := harness.Start(t, app, c.before.Replace(f.conf(url)))
			f.hosts = append(f.hosts, joining)
			finishDelete := f.holdRequest(joining, http.MethodDelete, "/cache/key")

			joining.WriteConf(strings.Replace(f.conf(url), "ttl 1h;", "ttl 1h; "+c.lines, 1))
			must.OK(t, joining.Tell(control.Reload))
			f.awaitConnected()
			f.awaitAgreement("key")
			f.change("key")
			finishDelete()
			f.awaitAgreement("key")
		})
	}
}
