//go:build linux && !prong_portable

package workertest_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/workertest"
)

func TestAPackageIsBuiltOnce(t *testing.T) {
	conf := appConf("worker_processes 1;", "")
	workertest.Launch(t, appPackage, conf)
	t.Setenv("PATH", t.TempDir()) // so there is no go command
	must.Equal(t, workertest.Launch(t, appPackage, conf).Get("/id").Body, "0")
}

// The user's test imports nothing of the app's, so only Launch can tell "go test" what the result depends on.
func TestAUsersTestRunsAgainWhenTheAppChanges(t *testing.T) {
	harness.Long(t, "builds a module of its own four times")
	t.Parallel()
	const prong = "github.com/prong/prong"
	dir, root := t.TempDir(), harness.Root(t)
	_, requirements, _ := strings.Cut(must.Read(t, root, "go.mod"), "\n")
	write := func(name, text string) {
		path, past := filepath.Join(dir, name), time.Now().Add(-time.Minute) // no result is kept that has read a very new file
		must.OK(t, os.MkdirAll(filepath.Dir(path), 0o700))
		must.OK(t, os.WriteFile(path, []byte(text), 0o600))
		must.OK(t, os.Chtimes(path, past, past))
	}
	write("lib/go.mod", "module lib\n")
	write("lib/lib.go", `package lib; const Word = "lib1"`)
	write("shop/go.mod", fmt.Sprintf("module shop\n%s\nrequire (\n%s v0.0.0\nlib v0.0.0\n)\nreplace %[2]s => %q\nreplace lib => ../lib\n", requirements, prong, root))
	write("shop/go.sum", must.Read(t, root, "go.sum"))
	write("shop/app/pages/page", "page1")
	app := `package main
		import (_ "embed"; "fmt"; "lib"; "` + prong + `/cmd"; "` + prong + `/worker")
		//go:embed pages/page
		var page string
		func main() { cmd.Main(func(*worker.Worker) error { fmt.Println("app1", page, lib.Word); return nil }) }`
	write("shop/app/main.go", app)
	write("shop/e2e/app_test.go", `package e2e
		import ("testing"; "`+prong+`/worker/workertest")
		func TestApp(t *testing.T) { workertest.Launch(t, "../app", "worker_processes 1;") }`)
	goTest := func(want string) {
		t.Helper()
		cmd := exec.Command("go", "test", "-v", "./e2e")
		cmd.Dir = filepath.Join(dir, "shop")
		out, _ := cmd.CombinedOutput() // it says whether it has passed
		must.Say(t, string(out), want, "--- PASS")
	}
	goTest("app1 page1 lib1")
	goTest("(cached)")
	write("shop/app/main.go", strings.Replace(app, "app1", "app2", 1))
	goTest("app2 page1 lib1")
	write("shop/app/pages/page", "page2")
	goTest("app2 page2 lib1")
	write("lib/lib.go", `package lib; const Word = "lib2"`)
	goTest("app2 page2 lib2")
}
