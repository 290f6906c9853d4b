package harness

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

// releaseCommit is the last release, whose running servers the working tree must take over. .ci/run
// reads it from here.
const releaseCommit = "f461903778d8a3f2fe4bd2bbbc626bb585e557be"

// BuildRelease is Build for a package as it was in the last release, which it takes from git's history.
// That makes the test a Long one. Where git or that commit is missing the test is skipped, except under
// CI=true, where it fails.
func BuildRelease(t testing.TB, pkg string) string {
	t.Helper()
	tree := releaseTree(t)
	return buildOnce(t, "release "+pkg, func() (string, error) { return build(filepath.Join(tree, pkg), nil) })
}

// BuildAgainstRelease builds the working tree's source of an app against the last release's library.
func BuildAgainstRelease(t testing.TB, pkg string, flags ...string) string {
	t.Helper()
	tree, root := releaseTree(t), Root(t)
	return buildOnce(t, fmt.Sprint("against the release ", pkg, flags), func() (string, error) {
		standIn := filepath.Join(tree, "cmd/prong") // any main package would do
		overlay, err := writeOverlay(standIn, filepath.Join(root, pkg))
		if err != nil {
			return "", err
		}
		return build(standIn, nil, append(flags, "-overlay="+overlay)...)
	})
}

func releaseTree(t testing.TB) string {
	t.Helper()
	Long(t, "builds the last release")
	git, tar, root := Tool(t, "git"), Tool(t, "tar"), Root(t)
	if err := run(root, git, "cat-file", "-e", releaseCommit+"^{commit}"); err != nil {
		if os.Getenv("CI") == "true" {
			t.Fatalf("git's history lacks the release, and CI must run every test; fetch the whole history: %v", err)
		}
		t.Skipf("git's history lacks the release: %v", err)
	}
	return buildOnce(t, "the release's source", func() (string, error) { return unpackRelease(root, git, tar) })
}

// unpackRelease returns a folder with the release's source, which nobody may change.
//
// Go's build cache knows a package by its folder, so in a temporary one every run would compile the
// whole release again. It is therefore kept in the user's cache folder, if there is one. -trimpath
// would do too, but at the price of compiling the standard library and every dependency a second time.
func unpackRelease(root, git, tar string) (string, error) {
	parent, err := os.UserCacheDir()
	parent = filepath.Join(parent, "prong-tests")
	if err != nil || os.MkdirAll(parent, 0o755) != nil {
		parent = binDir
	}
	tree := filepath.Join(parent, releaseCommit)
	unpacked := func() bool { return must.Err(os.Stat(filepath.Join(tree, "go.mod"))) == nil }
	if unpacked() {
		return tree, nil
	}
	draft, err := os.MkdirTemp(parent, "draft")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(draft)
	archive := filepath.Join(binDir, "release.tar")
	if err := run(root, git, "archive", "-o", archive, releaseCommit); err != nil {
		return "", err
	}
	if err := run(draft, tar, "-xf", archive); err != nil {
		return "", err
	}
	// The tree appears whole or not at all. Another run of the tests may have got there first.
	if err := os.Rename(draft, tree); err != nil && !unpacked() {
		return "", err
	}
	return tree, nil
}

// writeOverlay returns a file for the go command's -overlay flag, by which dir seems to
// have the Go files of from in place of its own.
func writeOverlay(dir, from string) (string, error) {
	replace := map[string]string{}
	own, _ := fs.Glob(os.DirFS(dir), "*.go") // only a bad pattern is an error
	for _, name := range own {
		replace[filepath.Join(dir, name)] = ""
	}
	wanted, _ := fs.Glob(os.DirFS(from), "*.go")
	for _, name := range wanted {
		replace[filepath.Join(dir, name)] = filepath.Join(from, name)
	}
	file, err := os.CreateTemp(binDir, "overlay")
	if err != nil {
		return "", err
	}
	err = json.NewEncoder(file).Encode(map[string]any{"Replace": replace})
	return file.Name(), errors.Join(err, file.Close())
}

func run(dir, program string, args ...string) error {
	cmd := exec.Command(program, args...)
	cmd.Dir = dir
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%v: %w\n%s", cmd, err, out)
	}
	return nil
}
