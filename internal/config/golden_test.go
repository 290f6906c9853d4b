package config

import (
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "rewrite the golden files")

// secret is in every test conf where a user would put a password.
const secret = "hunter2"

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// writeFiles fills a new folder, given pairs of name and text, and returns the first file's path.
func writeFiles(t *testing.T, pairs ...string) string {
	t.Helper()
	dir := t.TempDir()
	for i := 0; i < len(pairs); i += 2 {
		path := filepath.Join(dir, pairs[i])
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(pairs[i+1]), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	return filepath.Join(dir, pairs[0])
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got error %v, want one that holds %q", err, part)
		}
	}
}

func checkGolden(t *testing.T, path, got string) {
	t.Helper()
	if *update {
		if err := os.WriteFile(path, []byte(got), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	if want := string(must(os.ReadFile(path))); got != want {
		t.Errorf("%s differs (-update rewrites it); got:\n%s", path, got)
	}
}

func TestValidConfsResolveAsRecorded(t *testing.T) {
	t.Setenv("TEST_DSN", "postgres://app:"+secret+"@db/app")
	for _, path := range must(filepath.Glob("testdata/valid/*.conf")) {
		c := must(Parse(string(must(os.ReadFile(path))), "/srv/app"))
		base := strings.TrimSuffix(path, ".conf")
		checkGolden(t, base+".json", string(must(json.MarshalIndent(c, "", "  ")))+"\n")
		checkGolden(t, base+".printed", c.String())
		if strings.Contains(c.String(), secret) {
			t.Errorf("%s: the printed conf shows a secret", path)
		}
	}
}

// The golden file holds confs, each followed by a line with "=> " and its error.
const errorsFile = "testdata/errors.txt"

func invalidConfs() (confs []string) {
	for paragraph := range strings.SplitSeq(strings.TrimSpace(string(must(os.ReadFile(errorsFile)))), "\n\n") {
		text, _, _ := strings.Cut(paragraph, "\n=> ")
		confs = append(confs, text)
	}
	return confs
}

func TestErrorsNameTheLineAndTheCause(t *testing.T) {
	dir := t.TempDir()
	var got []string
	for _, text := range invalidConfs() {
		_, err := Parse(text, dir)
		if !errors.Is(err, ErrInvalid) || strings.Contains(err.Error(), secret) {
			t.Errorf("%s\ngave %v, want ErrInvalid without the secret", text, err)
		}
		got = append(got, fmt.Sprintf("%s\n=> %v\n", text, err))
	}
	checkGolden(t, errorsFile, strings.ReplaceAll(strings.Join(got, "\n"), dir, "DIR"))
}

// Another binary wrote the snapshot that a worker reads, so its format is pinned.
func TestSnapshotFormatStaysReadable(t *testing.T) {
	recorded := must(os.ReadFile("testdata/snapshot-v1.json"))
	c := must(Restore(recorded))
	if c.Path != "/srv/app/app.conf" || c.WorkerProcesses != 7 || c.Vars["dsn"] != "db" || c.PID != "/tmp/prong-1000/app-c601d171a881.pid" {
		t.Errorf("restored %#v", c)
	}
	var known source
	if err := json.Unmarshal(recorded, &known); err != nil {
		t.Fatal(err)
	}
	if got, want := string(c.Snapshot()), string(must(json.Marshal(known))); got != want {
		t.Errorf("the snapshot came back as %s, want %s", got, want)
	}
	_, err := Restore([]byte(`{"version":2}`))
	wantError(t, err, "version 2")
}
