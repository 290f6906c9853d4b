package config

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"unicode/utf8"
)

const (
	snapshotVersion = 1

	maxBytes        = 1 << 20 // of all files and variables, counted each time they are used
	maxFiles        = 1000
	maxIncludeDepth = 16
)

var errTooLarge = errors.New("the conf, with its includes and variables, is larger than the limit of 1 MiB")

// source is the parser's only view of the outside world. A live one asks the
// system and records the answers; as JSON it is the snapshot, which replays them.
type source struct {
	Version    int                 `json:"version"`
	Path       string              `json:"path"`
	Inline     bool                `json:"inline,omitempty"` // Path's text came from memory
	CPUs       int                 `json:"cpus"`
	CPUsReason string              `json:"cpus_reason,omitempty"`
	NoIPv6     bool                `json:"no_ipv6,omitempty"`
	RunDir     string              `json:"run_dir"`
	Files      map[string][]byte   `json:"files"`
	Globs      map[string][]string `json:"globs,omitempty"`
	Env        map[string][]byte   `json:"env,omitempty"`
	Sandbox    *Sandbox            `json:"sandbox,omitempty"`

	live         bool
	bytes, files int      // used so far
	asked        []string // a pattern for each file and include that was looked for, found or not
}

func newSource(path string) (*source, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, fmt.Errorf("conf: %w", err)
	}
	runDir, err := filepath.Abs(filepath.Join(os.TempDir(), fmt.Sprintf("prong-%d", os.Geteuid())))
	if err != nil {
		return nil, fmt.Errorf("conf: %w", err)
	}
	cpus, reason := usableCPUs()
	return &source{
		Version:    snapshotVersion,
		Path:       path,
		CPUs:       cpus,
		CPUsReason: reason,
		RunDir:     runDir,
		Files:      map[string][]byte{},
		Globs:      map[string][]string{},
		Env:        map[string][]byte{},
		live:       true,
	}, nil
}

func (s *source) useText(text []byte) {
	s.Inline, s.Files[s.Path] = true, text
}

// dir is the folder that relative paths start from.
func (s *source) dir() string {
	if s.Sandbox != nil {
		return s.Sandbox.Dir
	}
	return filepath.Dir(s.Path)
}

// resolve makes path absolute. As in nginx, paths in included files also start
// from the main file's folder.
func (s *source) resolve(path string) string {
	if filepath.IsAbs(path) {
		return filepath.Clean(path)
	}
	return filepath.Join(s.dir(), path)
}

func (s *source) read(path string) ([]byte, error) {
	s.files++
	if s.files > maxFiles {
		return nil, fmt.Errorf("more than %d files are included", maxFiles)
	}
	data, ok := s.Files[path]
	if !ok {
		if !s.live {
			return nil, fmt.Errorf("%s is not in the snapshot: %w", path, fs.ErrNotExist)
		}
		s.asked = append(s.asked, LiteralPattern(path))
		var err error
		if data, err = readRegular(path); err != nil {
			return nil, err
		}
		s.Files[path] = data
	}
	s.bytes += len(data)
	if s.bytes > maxBytes {
		return nil, fmt.Errorf("%s: %w", path, errTooLarge)
	}
	return data, nil
}

// readRegular refuses pipes and devices, which could hang a reload.
func readRegular(path string) ([]byte, error) {
	if !utf8.ValidString(path) { // JSON could not carry it
		return nil, fmt.Errorf("the path %q is not UTF-8", path)
	}
	f, err := os.OpenFile(path, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%s is not a regular file", path)
	}
	return io.ReadAll(io.LimitReader(f, maxBytes+1))
}

// Inputs returns patterns, for [filepath.Glob], of the files that decide what [Choice.Load] gives. They
// cover files that are missing. Of a broken conf, they cover all that is read up to the fault.
func (c Choice) Inputs() []string {
	src, err := c.locate()
	if err != nil {
		return nil
	}
	_, _ = build(src)
	return append(src.asked, LiteralPattern(src.Path)) // the built-in conf gives way to a file
}

// LiteralPattern returns the pattern that matches only path. It quotes with brackets, since on Windows
// a backslash separates folders and quotes nothing.
func LiteralPattern(path string) string {
	if filepath.Separator != '\\' {
		path = strings.ReplaceAll(path, `\`, `\\`)
	}
	return strings.NewReplacer("*", "[*]", "?", "[?]", "[", "[[]").Replace(path)
}

// includes returns the files that an include names, sorted. A pattern may match
// none, and like the shell's it passes over hidden files, such as editors leave.
func (s *source) includes(pattern string) ([]string, error) {
	if !strings.ContainsAny(pattern, "*?[") {
		return []string{s.resolve(pattern)}, nil
	}
	if paths, ok := s.Globs[pattern]; ok || !s.live {
		return paths, nil
	}
	if len(s.Globs) == maxFiles {
		return nil, fmt.Errorf("more than %d patterns are included", maxFiles)
	}
	absolute := pattern
	if !filepath.IsAbs(pattern) {
		absolute = filepath.Join(LiteralPattern(s.dir()), pattern)
	}
	s.asked = append(s.asked, absolute)
	// Glob takes a folder that it may not read for an empty one.
	if dir := filepath.Dir(pattern); !strings.ContainsAny(dir, "*?[") {
		if _, err := os.ReadDir(s.resolve(dir)); errors.Is(err, fs.ErrPermission) {
			return nil, err
		}
	}
	paths, err := filepath.Glob(absolute)
	if err != nil {
		return nil, fmt.Errorf("%q: %w", pattern, err)
	}
	hidden := func(path string) bool { return strings.HasPrefix(filepath.Base(path), ".") }
	if !hidden(pattern) {
		paths = slices.DeleteFunc(paths, hidden)
	}
	s.Globs[pattern] = paths
	return paths, nil
}

// lacksIPv6 reports whether the kernel has no IPv6 at all, as after booting with ipv6.disable=1.
func (s *source) lacksIPv6() bool {
	if s.live && runtime.GOOS == "linux" {
		_, err := os.Stat("/proc/net/if_inet6")
		s.NoIPv6 = errors.Is(err, fs.ErrNotExist)
	}
	return s.NoIPv6
}

func (s *source) lookupEnv(name string) (string, bool, error) {
	if s.live {
		if value, ok := os.LookupEnv(name); ok {
			s.Env[name] = []byte(value)
		}
	}
	value, ok := s.Env[name]
	s.bytes += len(value)
	if s.bytes > maxBytes {
		return "", false, errTooLarge
	}
	return string(value), ok, nil
}
