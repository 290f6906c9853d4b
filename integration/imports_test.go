package integration

import (
	"fmt"
	"maps"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

const modulePath = "github.com/prong/prong/"

// layers is the table of packages in docs/architecture.md, from the top. Each row has patterns: a
// package, or with "/..." a folder and all that is under it.
type layers [][]string

func readLayers(t *testing.T) (table layers) {
	_, page, _ := strings.Cut(must.Read(t, "../docs/architecture.md"), "\n## Packages\n")
	section, _, _ := strings.Cut(page, "\n## ")
	for _, cell := range regexp.MustCompile("(?m)^\\| `([^|]*)` \\|").FindAllStringSubmatch(section, -1) {
		var row []string
		for pattern := range strings.SplitSeq(cell[1], "`, `") {
			folder, names, _ := strings.Cut(strings.TrimSuffix(pattern, "}"), "{") // as in a/{b,c}
			for name := range strings.SplitSeq(names, ",") {
				row = append(row, folder+name)
			}
		}
		table = append(table, row)
	}
	return table
}

func matches(pkg, pattern string) bool {
	folder, tree := strings.CutSuffix(pattern, "/...")
	return pkg == folder || tree && strings.HasPrefix(pkg, folder+"/")
}

// rowOf returns -1 for a package that has no place, or is not this module's.
func (table layers) rowOf(pkg string) int {
	return slices.IndexFunc(table, func(row []string) bool {
		return slices.ContainsFunc(row, func(pattern string) bool { return matches(pkg, pattern) })
	})
}

// An importGraph has what each of the module's packages imports, apart from its
// tests. The module's own are named from its root.
type importGraph map[string][]string

func readImports(t *testing.T) importGraph {
	cmd := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./...")
	cmd.Dir = harness.Root(t)
	r := harness.Run(t, cmd)
	if r.Code != 0 {
		t.Fatal(r.Stderr)
	}
	g := importGraph{}
	for line := range strings.Lines(strings.ReplaceAll(r.Stdout, modulePath, "")) {
		names := strings.Fields(line)
		g[names[0]] = names[1:]
	}
	return g
}

// dependencies returns pkg and all that it imports, directly or through the module's packages.
func (g importGraph) dependencies(pkg string) []string {
	all := []string{pkg}
	for i := 0; i < len(all); i++ {
		for _, imported := range g[all[i]] {
			if !slices.Contains(all, imported) {
				all = append(all, imported)
			}
		}
	}
	return all
}

// faults returns a line for each rule that g breaks.
func (g importGraph) faults(table layers) (faults []string) {
	report := func(format string, args ...any) { faults = append(faults, fmt.Sprintf(format, args...)) }
	for _, pkg := range slices.Sorted(maps.Keys(g)) {
		if table.rowOf(pkg) < 0 {
			report("%s has no place in the table", pkg)
			continue
		}
		for _, imported := range g[pkg] {
			between := func(a, b string) bool { return matches(pkg, a) && matches(imported, b) }
			switch {
			case matches(imported, "internal/testutil/..."):
				if !matches(pkg, "internal/testutil/...") && !matches(pkg, "integration/bench/...") {
					report("%s imports %s, which is for tests and the benchmark", pkg, imported)
				}
			case between("master/...", "worker/..."), between("worker/...", "master/..."):
				report("%s imports %s, on the other side of the process boundary", pkg, imported)
			case table.rowOf(imported) >= 0 && table.rowOf(imported) < table.rowOf(pkg):
				report("%s imports %s, which is above it", pkg, imported)
			}
		}
	}
	for _, pattern := range slices.Concat(table...) {
		if !slices.ContainsFunc(slices.Collect(maps.Keys(g)), func(pkg string) bool { return matches(pkg, pattern) }) {
			report("the table names %s, which is no package", pattern)
		}
	}
	for _, pkg := range g.dependencies("internal/metrics") {
		if strings.HasPrefix(pkg, "github.com/redis/") {
			report("internal/metrics depends on Redis")
		}
	}
	return faults
}

func TestImportsPointDownTheTable(t *testing.T) {
	t.Parallel()
	g, table := readImports(t), readLayers(t)
	for _, fault := range g.faults(table) {
		t.Error(fault)
	}

	for _, c := range []struct{ pkg, imported, want string }{
		{"shm", "mlcache", "shm imports mlcache, which is above it"},
		{"internal/l2", "shm", "internal/l2 imports shm, which is above it"},
		{"master", "shm", "master imports shm, which is above it"},
		{"internal/sys/failpoint", "internal/zone", "internal/sys/failpoint imports internal/zone, which is above it"},
		{"master/internal/admin", "worker", "master/internal/admin imports worker, on the other side"},
		{"worker/workertest", "master", "worker/workertest imports master, on the other side"},
		{"cmd/prong", "internal/testutil/must", "cmd/prong imports internal/testutil/must, which is for tests"},
		{"internal/metrics", "internal/config", "internal/metrics depends on Redis"},
		{"internal/novel", "fmt", "internal/novel has no place"},
	} {
		broken := maps.Clone(g)
		broken[c.pkg] = append(slices.Clone(g[c.pkg]), c.imported)
		must.Say(t, strings.Join(broken.faults(table), "\n"), c.want)
	}
	must.Say(t, strings.Join(g.faults(append(table, []string{"internal/gone"})), "\n"), "internal/gone, which is no package")
}

func TestInternalStaysSmall(t *testing.T) {
	entries, err := os.ReadDir("../internal")
	must.OK(t, err)
	folders := slices.DeleteFunc(entries, func(e os.DirEntry) bool { return !e.IsDir() })
	if len(folders) > 12 {
		t.Errorf("internal has %d folders, and at most 12 are wanted: put a package that has one owner under that owner", len(folders))
	}
}

func TestOnlyAnIntegrationLinksItsLibrary(t *testing.T) {
	t.Parallel()
	const prometheus, openTelemetry = "github.com/prometheus/", "go.opentelemetry.io/"
	// It asks the go command, since a library could also come in through another library.
	links := func(packages ...string) (libraries []string) {
		cmd := exec.Command("go", append([]string{"list", "-deps"}, packages...)...)
		cmd.Dir = harness.Root(t)
		r := harness.Run(t, cmd)
		if r.Code != 0 {
			t.Fatal(r.Stderr)
		}
		return slices.DeleteFunc([]string{prometheus, openTelemetry}, func(library string) bool { return !strings.Contains(r.Stdout, library) })
	}
	must.Equal(t, fmt.Sprint(links("./cmd/prong", "./cmd", "./conf", "./ipc", "./master", "./mlcache", "./shm", "./worker", "./worker/workertest")), "[]")
	must.Equal(t, fmt.Sprint(links("./worker/prommetrics")), "["+prometheus+"]")
	must.Equal(t, fmt.Sprint(links("./mlcache/otelcache")), "["+openTelemetry+"]")
}

// The standard library is left out, since what it brings differs from one Go to the next.
func TestTheSmallestAppLinksThePackagesOnItsList(t *testing.T) {
	t.Parallel()
	cmd := exec.Command("go", "list", "-deps", "-f", "{{if not .Standard}}{{.ImportPath}}{{end}}", "./cmd/examples/hello")
	cmd.Dir, cmd.Env = harness.Root(t), append(cmd.Environ(), "GOOS=linux", "GOARCH=amd64")
	r := harness.Run(t, cmd)
	if r.Code != 0 {
		t.Fatal(r.Stderr)
	}
	const list = "cmd/examples/hello/packages.txt"
	linked, listed := strings.Fields(r.Stdout), strings.Fields(must.Read(t, cmd.Dir, list))
	for _, pkg := range linked {
		if !slices.Contains(listed, pkg) {
			t.Errorf("every app now links %s: if that is meant, add it to %s", pkg, list)
		}
	}
	for _, pkg := range listed {
		if !slices.Contains(linked, pkg) {
			t.Errorf("%s has %s, which is not linked", list, pkg)
		}
	}
}
