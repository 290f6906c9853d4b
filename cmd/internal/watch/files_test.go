package watch

import (
	"context"
	"os"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/testutil/must"
)

func save(t *testing.T, name, text string) {
	t.Helper()
	must.OK(t, os.MkdirAll(filepath.Dir(name), 0o700))
	must.OK(t, os.WriteFile(name, []byte(text), 0o600))
}

// enterApp makes an app's folder the working one, and returns the patterns of its files.
func enterApp(t *testing.T) []string {
	t.Setenv("GOWORK", "off")
	t.Setenv("GOPROXY", "off")
	t.Chdir(t.TempDir())
	for name, text := range map[string]string{
		"my [app]/go.mod": "module example.com/app\ngo 1.26\nrequire example.com/lib v0.0.0\nreplace example.com/lib => ../lib\n",
		"my [app]/main.go": `package main
			import ("embed"; _ "example.com/app/store"; _ "example.com/app/to/come"; _ "example.com/lib")
			//go:embed static pages/*.html
			var files embed.FS`,
		"my [app]/store/store.go":  "package store",
		"my [app]/static/css/a":    "a",
		"my [app]/pages/home.html": "home",
		"my [app]/prong.conf":      "include conf.d/*.conf; include missing.conf;",
		"lib/go.mod":               "module example.com/lib\ngo 1.26\n",
		"lib/lib.go":               "package lib",
	} {
		save(t, name, text)
	}
	app, err := filepath.Abs("my [app]")
	must.OK(t, err)
	t.Chdir(app)
	patterns, err := builderOf(&debug.BuildInfo{Path: "example.com/app"}, t.TempDir()).sources(t.Context())
	must.OK(t, err)
	return append(patterns, config.Choice{}.Inputs()...)
}

func TestOnlyWhatTheAppIsMadeOfCountsAsAChange(t *testing.T) {
	patterns := enterApp(t)
	for name, want := range map[string]bool{
		"main.go": true, "more.go": true, "go.mod": true, "go.sum": true, "store/store.go": true, "to/come/new.go": true,
		"../lib/lib.go": true, "../lib/go.mod": true, "static/css/a": true, "static/new/folder/b": true, "pages/new.html": true,
		"prong.conf": true, "conf.d/new.conf": true, "missing.conf": true,

		"main_test.go": false, ".#main.go": false, "main.go~": false, "4913": false, "static/.a.swp": false, "access.log": false,
		"app": false, "pages/notes.txt": false, "unused/unused.go": false, "conf.d/new.conf.bak": false, "_old.go": false,
	} {
		before := scan(patterns)
		save(t, name, "other text")
		if got := before.changes(); len(got) > 0 != want {
			t.Errorf("saving %s changed %q", name, got)
		}
	}
	before := scan(patterns)
	must.OK(t, os.RemoveAll("store"))
	must.Equal(t, len(before.changes()), 1)
}

func TestAProgramWithoutItsSourceIsToldWhy(t *testing.T) {
	t.Setenv("GOWORK", "off")
	t.Chdir(t.TempDir())
	_, err := builderOf(&debug.BuildInfo{Path: "example.com/app"}, t.TempDir()).sources(t.Context())
	if err == nil || !strings.Contains(err.Error(), "inside the app's module") {
		t.Errorf("got %v", err)
	}
}

func TestTheAppIsBuiltAsItWasTheFirstTime(t *testing.T) {
	b := builderOf(&debug.BuildInfo{Path: "command-line-arguments", Settings: []debug.BuildSetting{
		{Key: "-buildmode", Value: "exe"}, {Key: "-tags", Value: "dev,sqlite"}, {Key: "-race", Value: "true"}, {Key: "CGO_ENABLED", Value: "1"},
	}}, t.TempDir())
	must.Equal(t, b.pkg, ".")
	must.Equal(t, strings.Join(b.flags, " "), "-tags=dev,sqlite -race=true")
	must.Equal(t, slices.Contains(b.env, "CGO_ENABLED=1"), true)
}

func TestEveryWayOfSavingRaisesAnEvent(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, "main.go")
	for name, saveAgain := range map[string]func(){
		"in place":               func() { save(t, file, "new text") },
		"renaming a new file":    func() { save(t, file+".tmp", "new text"); must.OK(t, os.Rename(file+".tmp", file)) },
		"renaming the old first": func() { must.OK(t, os.Rename(file, file+"~")); save(t, file, "new text") },
	} {
		save(t, file, "old")
		w := newFileWatcher(func(message string) { t.Error(message) })
		w.lookEvery = time.Hour
		before := scan([]string{config.LiteralPattern(file)})
		w.watchFoldersOf(before)
		saveAgain()
		ctx, cancel := context.WithTimeout(t.Context(), must.Patience)
		w.awaitEvent(ctx, before)
		if got := w.awaitChange(ctx, before); !slices.Equal(got, []string{file}) {
			t.Errorf("%s: got %q", name, got)
		}
		cancel()
		w.close()
	}
}

func TestWithoutEventsTheWatcherStillLooks(t *testing.T) {
	w := &fileWatcher{lookEvery: time.Millisecond}
	ctx, cancel := context.WithTimeout(t.Context(), must.Patience)
	defer cancel()
	w.awaitEvent(ctx, snapshot{})
	must.OK(t, ctx.Err())
}
