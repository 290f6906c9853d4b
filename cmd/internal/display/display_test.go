package display

import (
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/metrics"
)

func TestStatusIsAlignedAndShowsControlCharactersAsText(t *testing.T) {
	now := time.Now()
	got := Status(&metrics.Status{
		Time: now, Started: now.Add(-49 * time.Hour), PID: 100, Build: "v1\x1b[2J", Generation: 3, Reloads: 2,
		Listeners: []string{"http://127.0.0.1:8080", "unix:/run/a.sock"},
		HTTP:      metrics.HTTPStatus{Requests: 1000, ClientErrors: 4, ServerErrors: 5, Connections: 7},
		Workers: []metrics.WorkerStatus{
			{PID: 102, Generation: 3, State: metrics.Serving, Started: now.Add(-61 * time.Second), Memory: 3 << 19, Connections: 7, Requests: 9},
		},
		Zones: []metrics.ZoneStatus{
			{Name: "a\nb", Size: 64 << 20, Used: 8 << 20, Entries: 12, Evictions: 3},
			{Name: "stuck", Size: 12 << 10, Error: "busy"},
		},
		Caches:  []metrics.CacheStatus{{Name: "users", L1: 700, L2: 200, L3: 100, Loads: 101, LoadErrors: 1}, {Name: "unused"}},
		Cluster: &metrics.ClusterStatus{Name: "shop", URL: "redis://127.0.0.1:6379", Error: "refused\r", Lag: 2.5, Backlog: 8},
	})
	const want = `master    pid 100, up 2d1h, generation 3, v1\x1b[2J
listen    http://127.0.0.1:8080, unix:/run/a.sock
changes   reloads 2, failed reloads 0, worker restarts 0
http      requests 1000, 4xx 4, 5xx 5, panics 0, rejected 0, connections 7
cluster   shop at redis://127.0.0.1:6379, NOT CONNECTED: refused\r
          lag 2.5s, backlog 8, sent 0, received 0, purges 0, malformed 0

WORKER  STATE    PID  GENERATION   AGE  MEMORY  CONNECTIONS  REQUESTS
0       serving  102           3  1m1s  1.5MiB            7         9

ZONE      SIZE   FILL  ENTRIES  EVICTIONS  EXPIRATIONS  RECOVERIES  REFUSALS
a\nb   64.0MiB  12.5%       12          3            0           0         0
stuck  12.0KiB      -        -          -            -           -         -  busy

CACHE    HITS   L1   L2   L3  STALE  MISS  LOADS  ERRORS  WAITS  TIMEOUTS  WRITES  FAILED
users   90.0%  700  200  100      0     0    101       1      0         0       0       0
unused      -    0    0    0      0     0      0       0      0         0       0       0
`
	if got != want {
		t.Errorf("got:\n%s\nwant:\n%s", got, want)
	}
}

func TestEachTroubleHasALineOfItsOwn(t *testing.T) {
	now := time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	got := Status(&metrics.Status{
		Time: now, Workers: []metrics.WorkerStatus{{State: metrics.Serving}, {ID: 2, State: metrics.Serving, Silent: true}},
		Health: &metrics.Health{
			State: metrics.Degraded, Wanted: 3, Healthy: 1,
			CrashLoops:   []metrics.CrashLoop{{Worker: 1, Deaths: 4, Cause: "exited with status 2"}},
			FailedReload: &metrics.FailedReload{Verb: "upgrade", Time: now.Add(-time.Minute), Cause: "a\x1b[2J"},
		},
	})
	const want = `
health    DEGRADED, 1 of 3 workers
          worker 2 is SILENT: paused or hung
          worker 1 KEEPS DYING, 4 times so far: exited with status 2
          the last upgrade FAILED at 2026-01-02 03:03:05 UTC (1m0s ago): a\x1b[2J
listen `
	if !strings.Contains(got, want) {
		t.Errorf("got:\n%s\nwant:%s", got, want)
	}
}

func FuzzAShownKeyIsPrintableAndParsesBack(f *testing.F) {
	for _, key := range []string{"users/42", "é", `a\nb`, "a\nb", `"quoted"`, " padded ", "\x1b]0;x\a", "\xff\x00", "\u202e", "\u009b"} {
		f.Add(key)
	}
	f.Fuzz(func(t *testing.T, key string) {
		shown := Key(key)
		back, err := ParseKey(shown)
		if err != nil || back != key || logs.Printable(shown) != shown || strings.TrimSpace(shown) != shown {
			t.Errorf("%q is shown as %q, which gives %q, %v", key, shown, back, err)
		}
	})
}

func TestAValueKeepsItsLinesAndTabsButNoOtherControl(t *testing.T) {
	if got, want := Lines("a\tb\r\n\n\x1b[2J\xff"), "a\tb\\r\n\n\\x1b[2J\\xff\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
