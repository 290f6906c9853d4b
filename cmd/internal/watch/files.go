package watch

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/fsnotify/fsnotify"
)

// A snapshot is a look at the files that some patterns match. A folder stands for all that is in it.
type snapshot struct {
	patterns []string
	files    map[string]fileLook // by path
}

type fileLook struct{ size, modified int64 }

func scan(patterns []string) snapshot {
	s := snapshot{patterns, map[string]fileLook{}}
	// Errors are passed over: a file that cannot be seen is absent, and the build will say so.
	add := func(path string, _ fs.DirEntry, _ error) error {
		info, err := os.Stat(path)
		if err == nil && !info.IsDir() && !isIrrelevant(filepath.Base(path)) {
			s.files[path] = fileLook{info.Size(), info.ModTime().UnixNano()}
		}
		return nil
	}
	for _, pattern := range patterns {
		matches, _ := filepath.Glob(pattern)
		for _, match := range matches {
			_ = filepath.WalkDir(match, add)
		}
	}
	return s
}

// isIrrelevant reports whether a file is a test, or one that an editor keeps beside the real one.
func isIrrelevant(name string) bool {
	return strings.HasPrefix(name, ".#") || slices.ContainsFunc([]string{"_test.go", "~", "#", ".swp", ".swx", ".DS_Store"},
		func(suffix string) bool { return strings.HasSuffix(name, suffix) })
}

// changes returns the files that have been made, changed or removed since s was taken.
func (s snapshot) changes() []string { return differences(s, scan(s.patterns)) }

func differences(old, now snapshot) (paths []string) {
	for path, is := range now.files {
		if was, ok := old.files[path]; !ok || was != is {
			paths = append(paths, path)
		}
	}
	for path := range old.files {
		if _, ok := now.files[path]; !ok {
			paths = append(paths, path)
		}
	}
	slices.Sort(paths)
	return paths
}

// A fileWatcher waits for a snapshot to go out of date.
//
// The system's events only say when to look; comparing snapshots says whether anything has changed.
// So it does not matter how an editor saves, what else is written in the same folder, or whether events
// were lost. Folders are watched rather than files, since a file that is saved by renaming is a new one.
// A look at intervals covers what raises no event there: a new folder, the target of a link, a folder
// that a container or a virtual machine shares with its host.
type fileWatcher struct {
	events    *fsnotify.Watcher // nil if the system refused
	lookEvery time.Duration
	quiet     time.Duration // how long files must stay unchanged for a burst of saves to be over
	warn      func(error)
}

func newFileWatcher(say func(string)) *fileWatcher {
	var once sync.Once
	w := &fileWatcher{lookEvery: time.Second, quiet: 50 * time.Millisecond}
	w.warn = func(err error) {
		once.Do(func() {
			say("notice: a save may take a second to be noticed, since files cannot be watched: " + err.Error())
		})
	}
	events, err := fsnotify.NewWatcher()
	if err != nil {
		w.warn(err)
	}
	w.events = events
	return w
}

func (w *fileWatcher) close() {
	if w.events != nil {
		_ = w.events.Close()
	}
}

// awaitChange returns the files that differ from old, once they have settled. It returns none if ctx ends.
func (w *fileWatcher) awaitChange(ctx context.Context, old snapshot) []string {
	w.watchFoldersOf(old)
	for last := old; ctx.Err() == nil; {
		now := scan(old.patterns)
		settled, changed := len(differences(last, now)) == 0, differences(old, now)
		if settled && len(changed) > 0 {
			return changed
		}
		if settled {
			w.awaitEvent(ctx, old)
		}
		time.Sleep(w.quiet)
		last = now
	}
	return nil
}

func (w *fileWatcher) watchFoldersOf(s snapshot) {
	if w.events == nil {
		return
	}
	wanted := map[string]bool{}
	for path := range s.files {
		wanted[filepath.Dir(path)] = true
	}
	for _, folder := range w.events.WatchList() {
		if !wanted[folder] {
			_ = w.events.Remove(folder) // fails if it is gone, and the watch with it
		}
	}
	for folder := range wanted {
		if err := w.events.Add(folder); err != nil && !errors.Is(err, fs.ErrNotExist) {
			w.warn(err)
		}
	}
}

// awaitEvent returns when it is time to look again.
func (w *fileWatcher) awaitEvent(ctx context.Context, known snapshot) {
	var events <-chan fsnotify.Event
	var failures <-chan error
	if w.events != nil {
		events, failures = w.events.Events, w.events.Errors
	}
	for due := time.After(w.lookEvery); ; {
		select {
		case event := <-events:
			if _, ok := known.files[event.Name]; !ok && event.Op == fsnotify.Write {
				continue // such as a line of the access log
			}
		case <-failures: //nolint:errcheck // whatever the cause, events were lost, and looking again makes up for them
		case <-due:
		case <-ctx.Done():
		}
		return
	}
}
