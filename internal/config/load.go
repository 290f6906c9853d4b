package config

import (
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
var defaultText []byte

// Load reads the conf file at path. An empty path means ./prong.conf or, where
// there is none, the embedded default.
//
// It opens nothing that the conf names but its includes: certificates, users
// and ports are checked by whoever uses them.
func Load(path string) (*Config, error) {
	src, err := locate(path)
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

func locate(path string) (*source, error) {
	if path != "" {
		return newSource(path)
	}
	src, err := newSource(defaultFile)
	if err != nil {
		return nil, err
	}
	// Lstat, so that a dangling link is reported and not passed over.
	if _, err := os.Lstat(src.Path); errors.Is(err, fs.ErrNotExist) {
		src.useText(defaultText)
	}
	return src, nil
}
