package watch

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/sys/gobuild"
)

// A builder builds this program again, as it was built the first time.
type builder struct {
	pkg    string   // the main package
	flags  []string // for the go command
	env    []string // added to its environment
	binary string   // where the result goes
}

// newBuilder keeps all that it writes in dir.
func newBuilder(dir string) (*builder, error) {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return nil, errors.New("--watch cannot tell which package this program was built from")
	}
	return builderOf(info, dir), nil
}

func builderOf(info *debug.BuildInfo, dir string) *builder {
	flags, env := gobuild.Like(info)
	b := &builder{pkg: info.Path, flags: flags, env: append(env, "GOTMPDIR="+dir)}
	if b.pkg == "command-line-arguments" { // as after "go run main.go", which records no folder
		b.pkg = "."
	}
	// The same name, since the program calls itself by it in messages.
	name := strings.TrimSuffix(filepath.Base(os.Args[0]), ".exe")
	if runtime.GOOS == "windows" {
		name += ".exe"
	}
	b.binary = filepath.Join(dir, name)
	return b
}

// run runs the go command. Its error is the command's own words.
func (b *builder) run(ctx context.Context, args ...string) ([]byte, error) {
	cmd := command(ctx, "go", args...)
	cmd.Env = append(os.Environ(), b.env...)
	var complaint bytes.Buffer
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil && complaint.Len() > 0 {
		return nil, errors.New(strings.TrimSpace(complaint.String()))
	}
	return out, err
}

// build replaces the binary, or fails and leaves it as it was.
func (b *builder) build(ctx context.Context) error {
	_, err := b.run(ctx, slices.Concat([]string{"build", "-o", b.binary}, b.flags, []string{b.pkg})...)
	if err != nil {
		return fmt.Errorf("the build failed:\n%w", err)
	}
	return nil
}

// listedPackage is what "go list" says of a package. One that cannot be found has no Dir.
type listedPackage struct {
	ImportPath, Dir string
	Standard        bool
	EmbedPatterns   []string
	Module          *struct{ Path, Dir, GoMod string }
	Error           *struct{ Err string }
}

// sourceExtensions are those of Go, its assembler and cgo.
var sourceExtensions = []string{"go", "s", "c", "h", "cc", "cpp", "hpp"}

// sources returns patterns for the files that a build reads and that a user may edit: those of every
// package that the app imports, wherever it lies, but for Go's own and the downloaded ones.
func (b *builder) sources(ctx context.Context) ([]string, error) {
	var env struct{ GOMODCACHE, GOWORK string }
	out, err := b.run(ctx, "env", "-json", "GOMODCACHE", "GOWORK")
	if err == nil {
		err = json.Unmarshal(out, &env)
	}
	var packages []listedPackage
	if err == nil {
		packages, err = b.list(ctx)
	}
	if err != nil {
		return nil, fmt.Errorf("--watch builds %s from source, so it needs Go and must run inside the app's module: %w", b.pkg, err)
	}

	var patterns []string
	if filepath.IsAbs(env.GOWORK) {
		patterns = append(patterns, config.LiteralPattern(env.GOWORK))
	}
	for _, p := range packages {
		if p.Dir == "" {
			p.Dir = expectedFolder(p.ImportPath, packages)
		}
		if p.Dir != "" && !p.Standard && !strings.HasPrefix(p.Dir, filepath.Clean(env.GOMODCACHE)+string(filepath.Separator)) {
			patterns = append(patterns, p.patterns()...)
		}
	}
	slices.Sort(patterns)
	return slices.Compact(patterns), nil
}

// list returns the main package and all that it imports, whether or not they compile.
func (b *builder) list(ctx context.Context) (packages []listedPackage, err error) {
	args := []string{"list", "-e", "-deps", "-json=ImportPath,Dir,Standard,EmbedPatterns,Module,Error"}
	out, err := b.run(ctx, slices.Concat(args, b.flags, []string{b.pkg})...)
	if err != nil {
		return nil, err
	}
	var last listedPackage // the main one, since each comes after those that it imports
	for decoder := json.NewDecoder(bytes.NewReader(out)); decoder.More(); {
		last = listedPackage{}
		if err := decoder.Decode(&last); err != nil {
			return nil, err
		}
		packages = append(packages, last)
	}
	if last.Module == nil && last.Error != nil {
		return nil, errors.New(last.Error.Err)
	}
	return packages, nil
}

// expectedFolder is where a package will be that is imported and has yet to be written, or "".
func expectedFolder(importPath string, others []listedPackage) string {
	for _, p := range others {
		if p.Module == nil || p.Module.Dir == "" {
			continue
		}
		if below, ok := strings.CutPrefix(importPath, p.Module.Path+"/"); ok {
			return filepath.Join(p.Module.Dir, filepath.FromSlash(below))
		}
	}
	return ""
}

func (p listedPackage) patterns() (patterns []string) {
	dir := config.LiteralPattern(p.Dir)
	for _, extension := range sourceExtensions {
		patterns = append(patterns, filepath.Join(dir, "[^._]*."+extension)) // Go skips the other names
	}
	for _, embedded := range p.EmbedPatterns {
		patterns = append(patterns, filepath.Join(dir, filepath.FromSlash(strings.TrimPrefix(embedded, "all:"))))
	}
	if p.Module != nil && p.Module.GoMod != "" {
		goMod := config.LiteralPattern(p.Module.GoMod)
		patterns = append(patterns, goMod, strings.TrimSuffix(goMod, ".mod")+".sum")
	}
	return patterns
}
