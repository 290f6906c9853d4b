//go:build linux && !prong_portable

package integration

import (
	"syscall"
	"testing"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

func TestSecretsAndTLSSessionsBeginUnderTheReleasesMasterAndOutlastIt(t *testing.T) {
	t.Parallel()
	release, current := harness.BuildRelease(t, "integration/testdata/lifecycle"), harness.App(t, "keys")
	a := newKeysApp(t, confsCertificate)
	install(t, a.Server, release)
	a.Start()
	workers := a.AwaitWorkers(4)
	change := func(verb control.Verb) {
		must.OK(t, a.Tell(verb))
		workers = a.AwaitWorkers(4, workers...)
	}

	install(t, a.Server, current)
	change(control.Reload)
	clients := a.sessions()
	check := func() {
		t.Helper()
		must.Say(t, a.MustRun("zone", "check", "prong:state"), "prong:state")
		a.visitAll(workers, clients, true)
	}
	check()

	t.Log("the release's master replaces a killed worker, and reloads with the app's certificate beside the conf's")
	killed := workers[0]
	a.SignalWorker(killed, syscall.SIGKILL)
	workers = a.AwaitWorkers(4, killed)
	check()
	a.WriteFile("app.tls", nil, 0o644)
	change(control.Reload)
	check()

	t.Log("ssl_certificate can go only after the upgrade")
	a.WriteConf(appsCertificate)
	harness.Refused(t, a.Run("reload"), "ssl needs both ssl_certificate and ssl_certificate_key")
	a.WriteConf(confsCertificate)
	change(control.Upgrade)
	check()
	a.WriteConf(appsCertificate)
	change(control.Reload)
	check()
}
