package single

import (
	"fmt"
	"strings"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

func TestLogFieldsInOneProcess(t *testing.T) {
	t.Parallel()
	s := harness.Start(t, harness.App(t, "fields"), confWith("", "access_log access.log;"))
	s.Get("/a%0A%22b")
	terminate(t, s)
	_, fields, _ := strings.Cut(s.ReadFile("access.log"), `"Go-http-client/1.1"`)
	must.Equal(t, fields, fmt.Sprintf(` path="/a\x0A\x22b" pid="%d"`+"\n", s.PID))
}
