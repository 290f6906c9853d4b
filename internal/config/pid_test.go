package config

import (
	"os"
	"path/filepath"
	"testing"
)

func TestPIDFileIsFoundInABrokenConf(t *testing.T) {
	t.Setenv("TEST_PID", "app")
	for _, text := range []string{
		"pid app.pid;",
		"pid ${TEST_PID}.pid; http { set dsn ${TEST_UNSET}; }",
		"nonsense; pid app.pid;",
		"nonsense;\npid\n  app.pid;",
		"worker_processes 4\npid app.pid;",
		"pid app.pid # no semicolon\nworker_processes 4;",
		"error_log \"unclosed;\n# pid old.pid;\npid app.pid;",
		"http { set pid other;\n;;}}}\npid 'app.pid';",
		"user \xe9;\npid app.pid;",
		"include missing; include main.conf; include ${TEST_UNSET}; include *.inc;",
	} {
		path := writeFiles(t, "main.conf", text, "a.inc", "broken {\npid app.pid;")
		if got, err := (Choice{Path: path}).PIDFile(); got != filepath.Join(filepath.Dir(path), "app.pid") {
			t.Errorf("%q: got %q, %v", text, got, err)
		}
	}
}

func TestPIDFileIsNotGuessedWhenItsOwnVariableIsUnset(t *testing.T) {
	_, err := Choice{Path: writeFiles(t, "main.conf", "\npid ${TEST_UNSET};")}.PIDFile()
	wantError(t, err, "main.conf:2:", "TEST_UNSET")
}

func TestDefaultPIDFileDependsOnlyOnTheConfsPath(t *testing.T) {
	path := writeFiles(t, "main.conf", "http {}")
	want := must(Load(path)).PID
	if other := must(Load(writeFiles(t, "main.conf", "http {}"))).PID; other == want {
		t.Errorf("two confs share %s", want)
	}

	t.Chdir(filepath.Dir(path))
	for _, change := range []func() error{
		func() error { return os.WriteFile(path, []byte("broken {"), 0o600) },
		func() error { return os.Remove(path) },
	} {
		if err := change(); err != nil {
			t.Fatal(err)
		}
		if got, err := (Choice{Path: "main.conf"}).PIDFile(); got != want {
			t.Errorf("got %q, %v, want %q", got, err, want)
		}
	}
}
