package integration

import (
	"regexp"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

func TestTheReadmesRatiosAreThoseOfThePerformancePage(t *testing.T) {
	results := must.Read(t, "../docs/performance.md")
	rows := regexp.MustCompile(`(?m)^\| ([^|]+) \| ([\d.]+×) \|$`).FindAllStringSubmatch(must.Read(t, "../README.md"), -1)
	must.Equal(t, len(rows) > 0, true)
	for _, row := range rows {
		workload, ratio := row[1], row[2]
		// The first table that has the workload is the one against nginx.
		result := regexp.MustCompile(`\| ` + regexp.QuoteMeta(workload) + ` +\|[^|]+\|[^|]+\| (\S+)`).FindStringSubmatch(results)
		if result == nil || result[1] != ratio {
			t.Errorf("README.md gives %s for %q, and docs/performance.md has %q", ratio, workload, result)
		}
	}
}
