//go:build linux && !prong_portable

package integration

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

const cacheSuiteVersion = "0.4.5"

// startPlainProxy starts the stock binary with no setting but its upstream.
func startPlainProxy(t *testing.T, upstream string) *harness.Server {
	return harness.Start(t, harness.Build(t, "cmd/prong"), `worker_processes 4;
http {
	shared_dict pages 64m;
	cache main { shm pages; }
	set upstream `+upstream+`;
	server { listen {{addr}} reuseport; }
}`)
}

// A cacheSuite is the folder in which the npm package http-cache-tests is installed.
type cacheSuite struct {
	t   *testing.T
	dir string
}

type suiteOutcome struct {
	ID, Kind string
	Failure  string // "": it passed
}

// installCacheSuite unpacks the package, since installing it would bring in all of npm, which it does not use.
func installCacheSuite(t *testing.T) cacheSuite {
	s := cacheSuite{t, t.TempDir()}
	must.OK(t, os.CopyFS(s.dir, os.DirFS("testdata/cachetests")))
	must.OK(t, os.WriteFile(filepath.Join(s.dir, "package.json"), []byte("{}"), 0o644)) // or npm looks in the folders above
	s.run("npm", "pack", "--ignore-scripts", "--no-update-notifier", "--silent", "http-cache-tests@"+cacheSuiteVersion)
	s.run("tar", "-xzf", "http-cache-tests-"+cacheSuiteVersion+".tgz")
	s.run("npm", "install", "--ignore-scripts", "--no-update-notifier", "--no-audit", "--no-fund", "node-fetch@2.7.0")
	return s
}

func (s cacheSuite) run(tool string, args ...string) string {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), 5*time.Minute)
	defer cancel()
	cmd := exec.CommandContext(ctx, harness.Tool(s.t, tool), args...)
	cmd.Dir, cmd.WaitDelay = s.dir, must.Patience
	output, err := cmd.CombinedOutput()
	if err != nil {
		s.t.Fatalf("%s: %v\n%s", cmd, err, output)
	}
	return string(output)
}

// startOrigin returns the URL of the suite's server.
func (s cacheSuite) startOrigin() string {
	port := strconv.Itoa(harness.FreePort(s.t))
	cmd := exec.Command(harness.Tool(s.t, "node"), "--require", "../loopback.cjs", "server/server.mjs")
	cmd.Dir = filepath.Join(s.dir, "package")
	cmd.Env = append(os.Environ(), "npm_config_protocol=http", "npm_config_port="+port, "npm_config_pidfile=origin.pid")
	origin, url := harness.Spawn(s.t, cmd), "http://127.0.0.1:"+port
	origin.WaitLog("Listening on ") // and the address that its socket has
	if !strings.Contains(origin.Log(), "Listening on "+url+"/") {
		s.t.Fatal("the suite's origin is not confined to loopback")
	}
	return url
}

func (s cacheSuite) runAgainst(url string) (outcomes []suiteOutcome) {
	if repeats := s.run("node", "--no-warnings", "client.mjs", url, "outcomes.json"); repeats != "" {
		s.t.Log(repeats)
	}
	must.OK(s.t, json.Unmarshal([]byte(must.Read(s.t, s.dir, "outcomes.json")), &outcomes))
	return outcomes
}

func TestTheProxyPassesThePublicSuiteAsTheManualSays(t *testing.T) {
	harness.Long(t, "installs an npm package, whose tests wait for answers to expire")
	harness.Tool(t, "node")
	suite := installCacheSuite(t)
	outcomes := suite.runAgainst(startPlainProxy(t, suite.startOrigin()).URL)

	_, section, _ := strings.Cut(must.Read(t, harness.Root(t), "docs/response-cache.md"), "\n## The public test suite\n")
	listed := map[string]bool{}
	for _, firstCell := range regexp.MustCompile("(?m)^\\| `[^|]*").FindAllString(section, -1) {
		for _, id := range regexp.MustCompile("`(.*?)`").FindAllStringSubmatch(firstCell, -1) {
			listed[id[1]] = true
		}
	}
	total, passed := map[string]int{}, map[string]int{}
	for _, o := range outcomes {
		total[o.Kind]++
		switch {
		case o.Failure == "":
			passed[o.Kind]++
		case o.Kind == "required" && listed[o.ID]:
			delete(listed, o.ID)
		case o.Kind == "required":
			t.Errorf("the required test %s fails, and the manual does not list it: %s", o.ID, o.Failure)
		case o.Kind == "optimal":
			t.Logf("the optimal test %s fails: %s", o.ID, o.Failure)
		}
	}
	for id := range listed {
		t.Errorf("the manual lists %s, which is no required test that fails", id)
	}
	for _, want := range []struct {
		kind           string
		total, percent int
	}{{"required", 157, 90}, {"optimal", 86, 75}} {
		must.Equal(t, total[want.kind], want.total)
		count := fmt.Sprintf("%d of the %d %s tests", passed[want.kind], want.total, want.kind)
		if passed[want.kind]*100 < want.total*want.percent {
			t.Errorf("%s pass, which is less than %d%%", count, want.percent)
		}
		if !strings.Contains(section, count) {
			t.Errorf("the manual does not say that %s pass", count)
		}
	}
	must.Say(t, section, cacheSuiteVersion)
}
