//go:build linux && !prong_portable

package integration

import (
	"net/http"
	"testing"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

func TestAConfThatOnlyTheReleaseAcceptsGoesForward(t *testing.T) {
	t.Parallel()
	std := harness.FreeAddr(t)
	conf := func(more string) string {
		return "worker_processes 1; http { shared_dict counts 1m; set_real_ip_from 127.0.0.1; " + more +
			" server { listen {{addr}}; } server std { listen " + std + "; } }"
	}
	s := harness.New(t, "", conf("ssl_client_certificate ca.pem; ssl_verify_client on;"))
	client := func() string {
		return s.Do(http.MethodGet, "/client", "", "X-Real-IP", "192.0.2.1", "X-Forwarded-For", "192.0.2.2").Body
	}
	install(t, s, harness.BuildRelease(t, "integration/testdata/serversapp"))
	s.Start()

	install(t, s, harness.App(t, "servers"))
	harness.Refused(t, s.Run("check"), "anybody can connect")
	must.OK(t, s.Tell(control.Reload))
	s.WaitLog("needs real_ip_header")
	must.Say(t, s.Log(), "mend it before the next start", "anybody can connect")
	must.Equal(t, client(), "192.0.2.1")

	s.WriteConf(conf("real_ip_header X-Forwarded-For;"))
	must.OK(t, s.Tell(control.Upgrade))
	must.Equal(t, client(), "192.0.2.2")

	s.WriteConf(conf(""))
	harness.Refused(t, s.Run("reload"), "needs real_ip_header")
	must.Equal(t, client(), "192.0.2.2")
}
