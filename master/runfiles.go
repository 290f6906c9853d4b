//go:build linux && !prong_portable

package master

import (
	"time"

	"github.com/fsnotify/fsnotify"

	"github.com/prong/prong/internal/protocol/control"
)

const (
	// cleanerPause lets whoever removes the run files finish with their folder.
	cleanerPause = 200 * time.Millisecond
	// runFilesRetry is the time between looks while the files are missing, or
	// while the kernel does not report on them.
	runFilesRetry = time.Second
	// runFilesRecheck is that time otherwise. It covers what a watch on a file
	// does not see, such as the renaming of its folder.
	runFilesRecheck = 30 * time.Second
)

// runWatch says when to look for the pid file and the control socket. By default
// they lie under /tmp, where cleaners remove old files, and without them no verb can
// find the server. Looking twice a second would be simpler than a watch, but an idle
// master would no longer sleep. Nor would it with a watch on their folder, which may have the logs too.
type runWatch struct {
	watcher *fsnotify.Watcher // nil where the user's allowance is used up
	look    time.Time         // zero for at once
	failure string            // why they could not be made again, as last logged
}

// listenForRemovals has the loop look for the run files soon after anything has happened to them.
func (m *master) listenForRemovals() (stop func()) {
	watcher, err := fsnotify.NewWatcher()
	if err != nil {
		return func() {}
	}
	m.runWatch.watcher = watcher
	// A timer does the posting, since the loop's Add may be waiting for an error to be taken below.
	look := time.AfterFunc(cleanerPause, func() { m.post(func() { m.runWatch.look = time.Time{} }) })
	go func() {
		for isOpen := true; isOpen; look.Reset(cleanerPause) {
			select {
			case _, isOpen = <-watcher.Events:
			case _, isOpen = <-watcher.Errors: // events were lost
			}
		}
	}()
	return func() { watcher.Close() }
}

// keepRunFiles makes the pid file and the control socket again if they are gone.
func (m *master) keepRunFiles() {
	r := &m.runWatch
	if !r.look.IsZero() && !m.due(r.look) {
		return
	}
	// The watch comes first, so that no removal falls between the two. Asking for it again changes nothing.
	watched := r.watcher != nil && r.watcher.Add(m.runFiles.PIDFile) == nil && r.watcher.Add(control.SocketPath(m.runFiles.PIDFile)) == nil
	present := m.runFiles.Present()
	if watched && present {
		r.look = m.after(runFilesRecheck)
	} else {
		r.look = m.after(runFilesRetry)
	}
	if present {
		return
	}
	err := m.runFiles.Remake()
	if err == nil {
		r.failure = ""
		m.log.Warn("the pid file or the control socket was removed; made it again", "path", m.runFiles.PIDFile)
	} else if err.Error() != r.failure {
		r.failure = err.Error()
		m.log.Error("the pid file or the control socket was removed and cannot be made again; use signals meanwhile", "error", err)
	}
}
