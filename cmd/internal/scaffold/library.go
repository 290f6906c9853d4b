package scaffold

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/prong/prong/internal/logs"
)

const (
	module    = "github.com/prong/prong"
	goRelease = "1.26"
	goVersion = goRelease + ".0"
)

// ErrNoCheckout means that a folder does not hold prong's source.
var ErrNoCheckout = errors.New("not a checkout of prong")

// Library is the prong that an app builds against. The zero value is the latest release.
type Library struct {
	Version string // a published version, or
	Dir     string // a checkout
}

// Checkout returns the Library whose source is in dir.
func Checkout(dir string) (Library, error) {
	abs, err := filepath.Abs(dir)
	if err != nil {
		return Library{}, err
	}
	moduleLine := regexp.MustCompile(`(?m)^module ` + regexp.QuoteMeta(module) + `\s*$`)
	if mod, _ := os.ReadFile(filepath.Join(abs, "go.mod")); !moduleLine.Match(mod) {
		return Library{}, fmt.Errorf("%s: %w: it has no go.mod of %s", dir, ErrNoCheckout, module)
	}
	return Library{Dir: abs}, nil
}

// Own returns the prong that this binary was built from, as nearly as it can be had.
func Own() Library {
	var built debug.Module
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append(info.Deps, &info.Main) {
			if m.Path == module {
				built = *m
			}
		}
	}
	_, file, _, _ := runtime.Caller(0)
	return choose(built, filepath.Join(file, "..", "..", "..", ".."))
}

func choose(built debug.Module, sourceDir string) Library {
	if built.Sum != "" { // it was downloaded, so it can be again
		return Library{Version: built.Version}
	}
	// A build with -trimpath knows no folder.
	if lib, err := Checkout(sourceDir); err == nil && filepath.IsAbs(sourceDir) {
		return lib
	}
	if built.Replace == nil && strings.HasPrefix(built.Version, "v") {
		return Library{Version: strings.TrimSuffix(built.Version, "+dirty")}
	}
	return Library{}
}

func (lib Library) String() string {
	switch {
	case lib.Dir != "":
		return "the prong in " + logs.Printable(lib.Dir)
	case lib.Version != "":
		return "prong " + lib.Version
	}
	return "the latest prong"
}

// moduleFiles returns the go.mod, and for a checkout the go.sum, of an app. The app
// goes under example.com, where its name cannot clash with a standard package.
func (lib Library) moduleFiles(name string) (map[string][]byte, error) {
	mod := fmt.Appendf(nil, "module example.com/%s\n\ngo %s\n", name, goVersion)
	if lib.Dir == "" {
		if lib.Version != "" {
			mod = fmt.Appendf(mod, "\nrequire %s %s\n", module, lib.Version)
		}
		return map[string][]byte{"go.mod": mod}, nil
	}

	// With the checkout's requirements and sums, the app builds at once and offline.
	theirs, modErr := os.ReadFile(filepath.Join(lib.Dir, "go.mod"))
	sum, sumErr := os.ReadFile(filepath.Join(lib.Dir, "go.sum"))
	mod = fmt.Appendf(mod, "\nrequire %s v0.0.0\n\nreplace %[1]s => %q\n\nrequire (\n", module, lib.Dir)
	requirement := regexp.MustCompile(`(?m)^(?:\t|require )(\S+ v\S+)`)
	for _, match := range requirement.FindAllSubmatch(theirs, -1) {
		mod = fmt.Appendf(mod, "\t%s // indirect\n", match[1])
	}
	return map[string][]byte{"go.mod": append(mod, ")\n"...), "go.sum": sum}, errors.Join(modErr, sumErr)
}
