package harness

import (
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/testutil/must"
)

var (
	binDir string   // set by Main
	builds sync.Map // from package and flags to a func() (string, error) that builds once
)

// Main runs the tests and removes the binaries that they built.
func Main(m *testing.M) {
	// These tests mostly wait for other processes. A flag on the command line is parsed later, and wins.
	_ = flag.Set("test.parallel", strconv.Itoa(max(runtime.GOMAXPROCS(0), 5)))
	var err error
	if binDir, err = openTempDir("prong-bin"); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	code := m.Run()
	os.RemoveAll(binDir)
	os.Exit(code)
}

// openTempDir makes a folder that a worker running as another user can enter. Its
// path is shorter than t.TempDir's, which is too long for a unix socket.
func openTempDir(prefix string) (string, error) {
	dir, err := os.MkdirTemp("", prefix)
	if err != nil {
		return "", err
	}
	return dir, os.Chmod(dir, 0o755)
}

// Root returns the folder of prong's module, also to a test in another module of the tree.
func Root(t testing.TB) string {
	t.Helper()
	root, err := findRoot()
	must.OK(t, err)
	return root
}

var findRoot = sync.OnceValues(func() (string, error) {
	out, err := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", "github.com/prong/prong").Output()
	if err != nil {
		return "", fmt.Errorf("go list -m: %w", err)
	}
	root := strings.TrimSpace(string(out))
	// "go test" reuses a result until a file or folder that the test opened has
	// changed, and knows nothing of what the builds read. So list it all.
	return root, filepath.WalkDir(root, func(path string, d fs.DirEntry, _ error) error {
		if d != nil && d.IsDir() && path != root && strings.HasPrefix(d.Name(), ".") {
			return filepath.SkipDir
		}
		return nil
	})
})

// Race reports whether the tests, and so the binaries, have the race detector.
func Race() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// Build returns the binary of a main package, given as a path from
// Root, with extra build tags. It is built once and shared: a test that
// wants to change it works on a copy.
func Build(t testing.TB, pkg string, tags ...string) string {
	t.Helper()
	dir := filepath.Join(Root(t), pkg) // which may be in another module
	return buildOnce(t, fmt.Sprint(pkg, tags), func() (string, error) { return build(dir, tags) })
}

// App returns a copy of integration/testdata/app that plays the part of that name.
func App(t testing.TB, part string, tags ...string) string {
	t.Helper()
	app := Build(t, "integration/testdata/app", tags...)
	return buildOnce(t, fmt.Sprint("part ", part, tags), func() (string, error) {
		path := filepath.Join(filepath.Dir(app), part)
		return path, writeFile(path, []byte(must.Read(t, app)+"\npart "+part), 0o755)
	})
}

func buildOnce(t testing.TB, key string, build func() (string, error)) string {
	t.Helper()
	if binDir == "" {
		t.Fatal("TestMain must call harness.Main")
	}
	once, _ := builds.LoadOrStore(key, sync.OnceValues(build))
	bin, err := once.(func() (string, error))()
	must.OK(t, err)
	return bin
}

// build builds the main package in the folder pkg.
func build(pkg string, tags []string, flags ...string) (string, error) {
	dir, err := os.MkdirTemp(binDir, "")
	if err != nil {
		return "", err
	}
	bin := filepath.Join(dir, filepath.Base(pkg))
	// "go build" links every time, whereas "go run" keeps the binary in the build cache.
	// In place of running it, -exec copies it out.
	args := []string{"run", "-exec", `sh -c 'cp "$0" "$PRONG_TEST_BINARY"'`}
	if runtime.GOOS == "windows" {
		args = []string{"build", "-o", bin}
	}
	args = append(args, "-buildvcs=false", "-ldflags=-s -w") // symbols take a third of the linker's time
	if Race() {
		args = append(args, "-race")
	}
	if sys.Portable {
		tags = append(tags, "prong_portable")
	}
	cmd := exec.Command("go", slices.Concat(args, flags, []string{"-tags=" + strings.Join(tags, ","), "."})...)
	cmd.Dir = pkg
	cmd.Env = append(cmd.Environ(), "PRONG_TEST_BINARY="+bin)
	if out, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building %s: %w\n%s", pkg, err, out)
	}
	return bin, errors.Join(os.Chmod(dir, 0o755), os.Chmod(bin, 0o755))
}

// Tool returns the path of a program that a test needs from the system. Where it
// is missing the test is skipped, except under CI=true, where it fails.
func Tool(t testing.TB, name string) string {
	t.Helper()
	if path, err := exec.LookPath(name); err == nil {
		return path
	}
	for _, dir := range []string{"/usr/sbin", "/usr/lib/postgresql/*/bin"} {
		if found, _ := filepath.Glob(filepath.Join(dir, name)); len(found) > 0 {
			return found[len(found)-1]
		}
	}
	if os.Getenv("CI") == "true" {
		t.Fatalf("%s is not installed, and CI must run every test", name)
	}
	t.Skipf("%s is not installed", name)
	return ""
}

// RunsLong reports whether the long tests are asked for, by PRONG_TEST_LONG=1 or CI=true.
func RunsLong() bool { return os.Getenv("PRONG_TEST_LONG") == "1" || os.Getenv("CI") == "true" }

// Long skips a test that takes long, for the reason given, unless RunsLong.
func Long(t testing.TB, reason string) {
	t.Helper()
	if !RunsLong() {
		t.Skipf("this test %s; PRONG_TEST_LONG=1 runs it", reason)
	}
}
