package workertest

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/prong/prong/internal/sys/gobuild"
)

// A program is a main package that has been built. Its file is open and has no name, since
// nothing runs after the last test that could remove one.
type program struct {
	name string
	file *os.File
}

// programs has a func() (*program, error) that builds once, for each working directory and package.
var programs sync.Map

func buildOnce(dir, pkg string) (*program, error) {
	once, _ := programs.LoadOrStore([2]string{dir, pkg}, sync.OnceValues(func() (*program, error) { return build(dir, pkg) }))
	return once.(func() (*program, error))()
}

// listedPackage is what "go list" says of a package.
type listedPackage struct {
	Name, ImportPath, Dir string
	Standard, DepOnly     bool
	EmbedFiles            []string
	Module                struct{ GoMod string }
}

// build builds pkg as the test was built.
func build(dir, pkg string) (_ *program, err error) {
	s, err := newScratch()
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, s.close()) }()
	var flags, env []string
	if info, ok := debug.ReadBuildInfo(); ok {
		flags, env = gobuild.Like(info)
	}
	goCommand := func(args ...string) ([]byte, error) {
		cmd := s.command(append(env, "GOTMPDIR="+s.dir, "TMPDIR="+s.dir), "go", slices.Concat(args, flags, []string{"-buildvcs=false", "--", pkg})...)
		var complaint strings.Builder
		cmd.Dir, cmd.Stderr = dir, &complaint
		out, err := cmd.Output()
		if err != nil {
			return nil, fmt.Errorf("building %s: %w\n%s", pkg, err, &complaint)
		}
		return out, nil
	}

	out, err := goCommand("list", "-deps", "-json=Name,ImportPath,Dir,Standard,DepOnly,EmbedFiles,Module")
	if err != nil {
		return nil, err
	}
	var named []listedPackage
	for decoder := json.NewDecoder(bytes.NewReader(out)); decoder.More(); {
		var p listedPackage
		if err := decoder.Decode(&p); err != nil {
			return nil, fmt.Errorf("go list: %w", err)
		}
		if !p.DepOnly {
			named = append(named, p)
		}
		if !p.Standard {
			p.tellTestCache(dir)
		}
	}
	if len(named) != 1 || named[0].Name != "main" {
		return nil, fmt.Errorf("%q is not one main package: name the one that calls cmd.Main", pkg)
	}
	binary := filepath.Join(s.dir, "binary")
	if _, err := goCommand("build", "-o", binary, "-ldflags=-w"); err != nil { // stacks need no DWARF, which is slow to link
		return nil, err
	}
	file, err := os.Open(binary)
	return &program{name: path.Base(named[0].ImportPath), file: file}, err
}

// tellTestCache opens the package's folders. "go test" reuses a result until something that the test
// has opened changes, and knows nothing of what the test's children read. Of a folder, it compares every entry.
func (p listedPackage) tellTestCache(workDir string) {
	paths := []string{p.Dir, p.Module.GoMod}
	for _, file := range p.EmbedFiles {
		for dir := filepath.Dir(file); dir != "."; dir = filepath.Dir(dir) {
			paths = append(paths, filepath.Join(p.Dir, dir))
		}
	}
	slices.Sort(paths)
	realDir, _ := filepath.EvalSymlinks(workDir)
	for _, path := range slices.Compact(paths) {
		// "go test" passes over a path that does not begin with the module's folder. So a module that lies
		// beside it, by a replace or a workspace, is spelt from within, and the path is not cleaned.
		if relative, err := filepath.Rel(realDir, path); err == nil {
			if f, err := os.Open(workDir + "/" + relative); err == nil {
				f.Close()
			}
		}
	}
}

// install copies the program into dir, and returns its path.
func (p *program) install(dir string) (string, error) {
	// A child that another test forked meanwhile would have the file open for writing, and it could not be executed.
	syscall.ForkLock.RLock()
	defer syscall.ForkLock.RUnlock()
	f, err := os.OpenFile(filepath.Join(dir, p.name), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o700)
	if err != nil {
		return "", err
	}
	_, err = io.Copy(f, io.NewSectionReader(p.file, 0, math.MaxInt64))
	return f.Name(), errors.Join(err, f.Close())
}
