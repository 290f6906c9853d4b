//go:build linux && !prong_portable

package integration

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

// The app is a module of its own, so this also proves that the public API is enough.
func TestNewAppRunsAsItsPrintedStepsSayAndReloadsWarm(t *testing.T) {
	harness.Long(t, "builds and tests a new app, and builds it again")
	t.Parallel()
	s := harness.New(t, harness.Build(t, "cmd/prong"), "")
	_, port, _ := net.SplitHostPort(s.Addr)
	dir := s.Dir
	shell := func(line string) *exec.Cmd {
		cmd := exec.Command("sh", "-c", line)
		cmd.Dir = dir
		cmd.Env = append(os.Environ(), "PORT="+port, "TMPDIR="+s.Dir, "NOTIFY_SOCKET=", "GOWORK=off", "GOPROXY=off", "GOFLAGS=-buildvcs=false -ldflags=-s")
		return cmd
	}
	run := func(line string) string {
		t.Helper()
		out, err := shell(line).CombinedOutput() // not harness.Run: a cold build may outlast its patience
		if err != nil {
			t.Fatalf("%s: %v\n%s", line, err, out)
		}
		return string(out)
	}

	printed := run(s.Bin + " new shop")
	var before, after string
	for _, match := range regexp.MustCompile(`(?m)^    (.*)$`).FindAllStringSubmatch(printed, -1) {
		switch step := match[1]; {
		case strings.HasPrefix(step, "cd "):
			dir = filepath.Join(dir, step[len("cd "):])
		case strings.HasSuffix(step, " run"):
			s.StartCommand(shell("exec " + step))
		case strings.HasPrefix(step, "curl "):
			before = s.Get(strings.TrimPrefix(step, "curl http://127.0.0.1:8080")).Body
		case strings.HasSuffix(step, " reload"):
			edited := strings.Replace(must.Read(t, dir, "main.go"), "Hello, ", "Welcome, ", 1)
			s.WriteFile("shop/main.go", []byte(edited), 0o644)
			run(step)
			after = s.Get("/hello/world").Body
		default:
			run(step)
		}
	}

	loaded := regexp.MustCompile(`^Hello, world! (\(loaded at \S+) from L3`).FindStringSubmatch(before)
	if loaded == nil || !strings.HasPrefix(after, "Welcome, world! "+loaded[1]+" from L2") {
		t.Errorf("got %q and then %q, want the new code to give the old value from L2; the steps were:\n%s", before, after, printed)
	}
	run("./shop stop")

	if _, err := os.Stat("/proc/net/if_inet6"); err != nil {
		t.Skip("the image's addresses need a kernel with IPv6")
	}
	// check gives the image's addresses without opening a port on every interface.
	image := shell("exec ./shop check --print")
	for _, match := range regexp.MustCompile(`(?m)^ENV (\S+)$`).FindAllStringSubmatch(must.Read(t, dir, "Dockerfile"), -1) {
		image.Env = append(image.Env, match[1])
	}
	must.Say(t, harness.Run(t, image).Stdout, "listen 0.0.0.0:"+port+" reuseport;", "listen [::]:"+port+" reuseport;")
}
