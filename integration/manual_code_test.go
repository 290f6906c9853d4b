package integration

import (
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"os/exec"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

func manualPages(t *testing.T) []string {
	pages, err := filepath.Glob("../docs/*.md")
	must.OK(t, err)
	return append(pages, "../README.md")
}

func codeBlocks(t *testing.T, page, language string) (blocks []string) {
	for _, m := range regexp.MustCompile("(?ms)^ *```"+language+"\n(.*?)^ *```").FindAllStringSubmatch(must.Read(t, page), -1) {
		blocks = append(blocks, m[1])
	}
	return blocks
}

const module = "github.com/prong/prong/"

// importable are the packages that a block which is not a whole file may use.
var importable = []string{
	"bufio", "bytes", "context", "crypto/sha256", "crypto/tls", "database/sql", "encoding/json", "errors", "flag", "fmt", "html/template", "io", "log", "log/slog",
	"net", "net/http", "net/url", "os", "regexp", "strconv", "strings", "sync", "sync/atomic", "testing", "time",
	"github.com/valyala/fasthttp",
	module + "cmd", module + "conf", module + "ipc", module + "mlcache", module + "shm", module + "worker", module + "worker/limit", module + "worker/workertest",
}

// asFile puts a package clause, and the imports that they need, before some declarations.
func asFile(t *testing.T, page, declarations string) string {
	const clause = "package example\n\n"
	file, err := parser.ParseFile(token.NewFileSet(), page, clause+declarations, 0)
	must.OK(t, err)
	qualifiers := map[string]bool{}
	ast.Inspect(file, func(n ast.Node) bool {
		if selector, ok := n.(*ast.SelectorExpr); ok {
			if name, ok := selector.X.(*ast.Ident); ok && name.Obj == nil { // so it is not declared here
				qualifiers[name.Name] = true
			}
		}
		return true
	})
	imports := ""
	for _, pkg := range importable {
		if qualifiers[path.Base(pkg)] {
			imports += fmt.Sprintf("import %q\n", pkg)
		}
	}
	return clause + imports + declarations
}

// manualsCode returns the manual's Go code as a file for each package. A block that begins with "package" is
// a program of its own. A page's other blocks are declarations, and make one package together.
func manualsCode(t *testing.T) map[string]string {
	files := map[string]string{}
	for _, page := range manualPages(t) {
		name, declarations := strings.TrimSuffix(filepath.Base(page), ".md"), ""
		for i, block := range codeBlocks(t, page, "go") {
			if regexp.MustCompile(`(?m)^package `).MatchString(block) {
				files[fmt.Sprintf("%s-%d/main.go", name, i+1)] = block
			} else {
				declarations += block + "\n"
			}
		}
		if declarations != "" {
			files[name+"/example.go"] = asFile(t, page, declarations)
		}
	}
	must.Equal(t, len(files) >= 5, true)
	return files
}

// Checking the types finds what the compiler would, and spares it a second for each type of cache.
func TestEveryGoExampleInTheManualCompiles(t *testing.T) {
	t.Parallel()
	positions, list := token.NewFileSet(), []string{"list", "-export", "-f", "{{.ImportPath}} {{.Export}}"}
	var files []*ast.File
	for name, text := range manualsCode(t) {
		file, err := parser.ParseFile(positions, name, text, 0)
		must.OK(t, err)
		files = append(files, file)
		for _, imported := range file.Imports {
			list = append(list, strings.Trim(imported.Path.Value, `"`))
		}
	}
	compiled := map[string]string{}
	for line := range strings.Lines(goCommand(t, harness.Root(t), list...)) {
		pkg, archive, _ := strings.Cut(strings.TrimSpace(line), " ")
		compiled[pkg] = archive
	}
	checker := types.Config{
		Importer: importer.ForCompiler(positions, "gc", func(pkg string) (io.ReadCloser, error) { return os.Open(compiled[pkg]) }),
		Error:    func(err error) { t.Error(err) },
	}
	for _, file := range files {
		_, _ = checker.Check(file.Name.Name, positions, []*ast.File{file}, nil) // Error has had each one
	}
}

func TestEveryGoExampleInTheManualPassesVet(t *testing.T) {
	harness.Long(t, "compiles the examples, and analyses all that they import")
	t.Parallel()
	dir, files, prong := t.TempDir(), manualsCode(t), strings.TrimSuffix(module, "/")
	_, requirements, _ := strings.Cut(must.Read(t, "../go.mod"), "\n")
	files["go.mod"] = fmt.Sprintf("module manual\n%s\nrequire %s v0.0.0\nreplace %[2]s => %q\n", requirements, prong, harness.Root(t))
	files["go.sum"] = must.Read(t, "../go.sum")
	for name, text := range files {
		must.OK(t, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
		must.OK(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	goCommand(t, dir, "vet", "./...")
}

// goCommand returns what the go command prints. It may compile, which can take longer than harness.Run waits.
func goCommand(t *testing.T, dir string, args ...string) string {
	t.Helper()
	var stderr strings.Builder
	cmd := exec.Command("go", args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("go %s: %v\n%s", args[0], err, &stderr)
	}
	return string(out)
}

func TestEveryConfInTheManualIsValid(t *testing.T) {
	confs := 0
	for _, page := range manualPages(t) {
		for _, block := range codeBlocks(t, page, "nginx") {
			confs++
			for _, variable := range regexp.MustCompile(`\$\{(\w+)\}`).FindAllStringSubmatch(block, -1) {
				t.Setenv(variable[1], "redis://127.0.0.1:6379")
			}
			if _, err := config.Parse(block, t.TempDir()); err != nil {
				t.Errorf("%s: %v\n%s", page, err, block)
			}
		}
	}
	if confs < 3 {
		t.Errorf("only %d confs were found", confs)
	}
}
