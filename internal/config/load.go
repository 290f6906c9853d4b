package config

import (
	"cmp"
	_ "embed"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

const defaultFile = "prong.conf"

//go:embed default.conf
var defaultText string

// A Choice says which conf to read: the file at Path, or else ./prong.conf, or else the built-in conf.
type Choice struct {
	Path    string
	Builtin string // the app's text for the built-in conf; empty for default.conf
}

// Load is [Choice.Load] for a program that has no built-in conf of its own.
func Load(path string) (*Config, error) { return Choice{Path: path}.Load() }

// Load reads the conf. It opens nothing that the conf names but its includes: certificates, users
// and ports are checked by whoever uses them.
func (c Choice) Load() (*Config, error) {
	src, err := c.locate()
	if err != nil {
		return nil, err
	}
	return build(src)
}

// Parse reads a conf from text, taking relative paths from the folder dir.
func Parse(text, dir string) (*Config, error) {
	src, err := newSource(filepath.Join(dir, defaultFile))
	if err != nil {
		return nil, err
	}
	src.useText([]byte(text))
	return build(src)
}

// Restore returns the Config that gave [Config.Snapshot], whatever has happened
// to its files and the environment since.
func Restore(snapshot []byte) (*Config, error) {
	src := new(source)
	if err := json.Unmarshal(snapshot, src); err != nil {
		return nil, fmt.Errorf("conf snapshot: %w", err)
	}
	if src.Version != snapshotVersion {
		return nil, fmt.Errorf("conf snapshot: version %d is unknown to this binary, which reads version %d", src.Version, snapshotVersion)
	}
	return build(src)
}

// IsBuiltin reports whether the choice falls on the built-in conf.
func (c Choice) IsBuiltin() bool {
	if c.Path != "" {
		return false
	}
	_, err := os.Lstat(defaultFile) // not Stat, so that a dangling link is reported and not passed over
	return errors.Is(err, fs.ErrNotExist)
}

func (c Choice) locate() (*source, error) {
	src, err := newSource(cmp.Or(c.Path, defaultFile))
	if err != nil {
		return nil, err
	}
	if c.IsBuiltin() {
		src.useText([]byte(cmp.Or(c.Builtin, defaultText)))
	}
	return src, src.openSandbox()
}
