package single

import (
	"net/http"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

func TestLimitsAreKeptCountedAndSaved(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, harness.App(t, "limits"), confWith("", "shared_dict limits 1m state=limits.state;"))
	must.Equal(t, s.Get("/allow/2999").Body+", "+s.Get("/allow/2").Body, "true 1, false 1")
	must.Match(t, s.Get("/hold").Body, `^5 `)
	must.Equal(t, s.Get("/work").Status, http.StatusTooManyRequests)
	must.Say(t, s.GetAdmin("/metrics").Body, `prong_app_limit_refusals_total{limiter="api"} 3`)
	terminate(t, s)
	s.Start()
	must.Equal(t, s.Get("/allow/1").Body, "true 0")
	must.Equal(t, s.Get("/work").Status, http.StatusOK)
}
