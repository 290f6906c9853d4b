//go:build linux && !prong_portable

package integration

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

// startExample runs an example with the conf in that file of the repository.
func startExample(t *testing.T, name, conf string, env ...string) *harness.Server {
	t.Helper()
	text := strings.ReplaceAll(must.Read(t, harness.Root(t), conf), "127.0.0.1:8080", "{{addr}}")
	return harness.Start(t, harness.Build(t, "cmd/examples/"+name), text, env...)
}

func TestHelloExampleRunsOnTheDefaultConf(t *testing.T) {
	t.Parallel()
	s := startExample(t, "hello", "internal/config/default.conf")
	client := newPinnedClient(t, s.Addr)
	for _, want := range []string{"Hello, a b! (from L3)\n", "Hello, a b! (from L1)\n"} {
		if got := client("GET", "/hello/a%20b", ""); got.Body != want {
			t.Errorf("got %+v, want %q", got, want)
		}
	}
}

func TestRateLimitExampleIsExactAcrossWorkers(t *testing.T) {
	t.Parallel()
	const limit, clients, each = 200, 20, 25
	s := startExample(t, "ratelimit", "cmd/examples/ratelimit/prong.conf", fmt.Sprint("LIMIT=", limit), "PER=8760h")
	replies := make(chan harness.Response, clients*each)
	var wg sync.WaitGroup
	for range clients {
		wg.Go(func() {
			for range each {
				got, err := harness.Fetch(nil, "GET", s.URL, "")
				if err != nil {
					t.Error(err)
				}
				replies <- got
			}
		})
	}
	wg.Wait()
	close(replies)

	admitted, workers := 0, map[string]bool{}
	for got := range replies {
		if got.Status == http.StatusOK {
			admitted++
			workers[got.Body] = true
		} else if got.Status != http.StatusTooManyRequests || got.Header.Get("Retry-After") == "" {
			t.Fatalf("got %+v", got)
		}
	}
	if admitted != limit || len(workers) != 4 {
		t.Errorf("%d workers admitted %d requests, want 4 and %d", len(workers), admitted, limit)
	}
}

func TestNetHTTPExampleMayKeepWhatARequestGaveIt(t *testing.T) {
	t.Parallel()
	s := startExample(t, "nethttp", "internal/config/default.conf")
	client := newPinnedClient(t, s.Addr)
	for _, step := range []struct {
		method, path string
		status       int
		body         string
	}{
		{"POST", "/notes/aaa?text=first", 201, ""},
		{"POST", "/notes/bbb?text=other", 201, ""},
		{"GET", "/notes/aaa", 200, "first\n"},
		{"GET", "/notes/bbb", 200, "other\n"},
		{"GET", "/notes/ccc", 404, "404 page not found\n"},
		{"DELETE", "/notes/aaa", 405, "Method Not Allowed\n"},
	} {
		if got := client(step.method, step.path, ""); got.Status != step.status || got.Body != step.body {
			t.Errorf("%+v: got %+v", step, got)
		}
	}
	if got := s.Get("/worker"); got.Status != http.StatusOK {
		t.Errorf("the app's own route gave %+v", got)
	}
}

func TestPreforkExampleSharesItsCacheWithoutAMaster(t *testing.T) {
	t.Parallel()
	const children = 3
	bin, addr, zones := harness.Build(t, "cmd/examples/prefork"), harness.FreeAddr(t), filepath.Join(t.TempDir(), "zone")
	start := func() (kill func()) {
		cmd := exec.Command(bin, "-listen", addr, "-zones", zones)
		cmd.Env = append(os.Environ(), fmt.Sprint("GOMAXPROCS=", children))
		p := harness.Spawn(t, cmd)
		// The whole group: a prefork child that is still starting misses its parent's death.
		kill = sync.OnceFunc(func() {
			if err := syscall.Kill(-p.PID, syscall.SIGKILL); err != nil {
				t.Error(err)
			}
			must.Eventually(t, "the end of every process", func() bool { return len(p.Group()) == 0 })
		})
		t.Cleanup(kill)
		must.Eventually(t, "a child to listen", func() bool { return harness.Listening(addr) })
		return kill
	}
	answer := regexp.MustCompile(`^Hello, \w+! \(from (\w+) in process (\d+)\)\n$`)
	get := func(client pinnedClient, path string) (level, pid string) {
		got := client("GET", path, "")
		match := answer.FindStringSubmatch(got.Body)
		if match == nil {
			t.Fatalf("got %+v", got)
		}
		return match[1], match[2]
	}

	kill := start()
	clients := pinToEachWorker(t, addr, children, func(client pinnedClient) string {
		_, pid := get(client, "/probe")
		return pid
	})
	for range 2 {
		var levels []string
		for _, client := range clients {
			first, _ := get(client, "/world")
			second, _ := get(client, "/world")
			levels = append(levels, first, second)
		}
		if got := strings.Join(levels, " "); got != "L3 L1 L2 L1 L2 L1" {
			t.Errorf("the levels were %s", got)
		}
		if got, err := harness.Fetch(nil, "DELETE", "http://"+addr+"/world", ""); got.Status != http.StatusOK {
			t.Fatalf("got %+v, %v", got, err)
		}
	}

	get(newPinnedClient(t, addr), "/kept")
	kill()
	start()
	if level, _ := get(newPinnedClient(t, addr), "/kept"); level != "L2" {
		t.Errorf("after a restart the value came from %s, want L2", level)
	}
}

func TestStandalonePageQuotesThePreforkExample(t *testing.T) {
	root := harness.Root(t)
	quoted := regexp.MustCompile("(?s)```go\n(.*?)```").FindStringSubmatch(must.Read(t, root, "docs/standalone.md"))
	if quoted == nil || !strings.Contains(must.Read(t, root, "cmd/examples/prefork/main.go"), quoted[1]) {
		t.Error("the code in docs/standalone.md is not that of the example")
	}
}

func TestUsersBinariesLinkNoLibraryOfTheExamplesOrTests(t *testing.T) {
	t.Parallel()
	imports := func(packages ...string) string {
		return goCommand(t, harness.Root(t), append([]string{"list", "-deps"}, packages...)...)
	}
	foreign := regexp.MustCompile(`(?m)^.*(/jackc/|/otter|/fastcache|/freecache|/porcupine|/rapid|/protobuf|/uuid|/decimal|/apd|/guregu/|/samber/|/internal/testutil/|^testing$).*`)
	if !foreign.MatchString(imports("pgregory.net/rapid")) {
		t.Error("the check does not notice rapid")
	}
	// By name, since a helper that does not import testing would otherwise pass.
	if !slices.Contains(foreign.FindAllString(imports("./internal/testutil/must"), -1), modulePath+"internal/testutil/must") {
		t.Error("the check does not notice a test helper")
	}
	if found := foreign.FindAllString(imports("./cmd", "./cmd/prong", "./master", "./worker", "./conf"), -1); found != nil {
		t.Errorf("every app links %v", found)
	}
	// Prometheus's client, which package prommetrics is for, brings protobuf with it. Nothing here may import that itself.
	required := regexp.MustCompile(`google.golang.org/protobuf \S+ // indirect`).ReplaceAllString(must.Read(t, harness.Root(t), "go.mod"), "")
	tested := regexp.MustCompile(`(?m)^.*(/jackc/|/otter|/fastcache|/freecache|/protobuf|/uuid|/decimal|/apd|/guregu/|/samber/|/go-chi/|/websocket|/grpc|/otel/sdk).*`)
	if found := tested.FindAllString(required, -1); found != nil {
		t.Errorf("every app's module graph has %v", found)
	}
	server := regexp.MustCompile(`(?m)^.*(/fasthttp|/cobra|/rueidis|/prometheus|^net/http$).*`)
	if found := server.FindAllString(imports("./shm", "./ipc", "./mlcache"), -1); found != nil {
		t.Errorf("a program that wants only the cache links %v", found)
	}
}
