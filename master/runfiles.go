//go:build linux && !prong_portable

package master

import (
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/master/internal/runfiles"
)

const (
	// cleanerPause lets whoever removes the run files finish with their folder.
	cleanerPause = 200 * time.Millisecond
	// runFilesRetry is the time between looks while the files are missing, or
	// while the kernel does not report on their folder.
	runFilesRetry = time.Second
	// runFilesRecheck is that time otherwise. It covers what a watch on one folder
	// does not see, such as the renaming of its parent.
	runFilesRecheck = 30 * time.Second
)

// runFiles says when to look for the pid file and the control socket. By default
// they lie under /tmp, where cleaners remove old files, and without them no verb can
// find the server. Looking twice a second would be simpler than a watch, but an idle
// master would no longer sleep.
type runFiles struct {
	notices *os.File  // inotify; nil where the user's allowance is used up
	look    time.Time // zero for at once
	failure string    // why they could not be made again, as last logged
}

// listenForRemovals has the loop look for the run files soon after anything is
// removed from their folder.
func (m *master) listenForRemovals() {
	fd, err := unix.InotifyInit1(unix.IN_CLOEXEC | unix.IN_NONBLOCK)
	if err != nil {
		return
	}
	notices := os.NewFile(uintptr(fd), "inotify")
	m.runFiles.notices = notices
	go func() {
		for unread := make([]byte, 4096); ; {
			if _, err := notices.Read(unread); err != nil {
				return
			}
			time.Sleep(cleanerPause)
			m.post(func() { m.runFiles.look = time.Time{} })
		}
	}()
}

// watch reports whether removals from dir will be heard of. Asking again for the
// same folder changes nothing.
func (r *runFiles) watch(dir string) bool {
	if r.notices == nil {
		return false
	}
	const removals = unix.IN_DELETE | unix.IN_MOVE | unix.IN_DELETE_SELF | unix.IN_MOVE_SELF
	_, err := unix.InotifyAddWatch(frame.FD(r.notices), dir, removals)
	return err == nil
}

// keepRunFiles makes the pid file and the control socket again if they are gone.
func (m *master) keepRunFiles() {
	r := &m.runFiles
	if !r.look.IsZero() && !m.due(r.look) {
		return
	}
	watched := r.watch(filepath.Dir(m.pid.Path)) // first, so that no removal falls between the two
	present := m.hasRunFiles()
	if watched && present {
		r.look = m.after(runFilesRecheck)
	} else {
		r.look = m.after(runFilesRetry)
	}
	if present {
		return
	}
	err := m.remakeRunFiles()
	if err == nil {
		r.failure = ""
		m.log.Warn("the pid file or the control socket was removed; made it again", "path", m.pid.Path)
	} else if err.Error() != r.failure {
		r.failure = err.Error()
		m.log.Error("the pid file or the control socket was removed and cannot be made again; use signals meanwhile", "error", err)
	}
}

func (m *master) hasRunFiles() bool {
	socket, err := os.Lstat(control.SocketPath(m.pid.Path))
	return m.pid.Held() && err == nil && socket.Mode().Type() == os.ModeSocket
}

// remakeRunFiles takes the same steps as a start, so it takes nothing away from a
// master that was started while the files were missing.
func (m *master) remakeRunFiles() error {
	if !m.pid.Held() {
		m.pid.Lock.Close()
		pid, err := runfiles.LockPIDFile(m.pid.Path)
		if err != nil {
			return err
		}
		m.pid = pid
	}
	ln, err := runfiles.ListenControl(m.pid.Path)
	if err != nil {
		return err
	}
	m.control.Close()
	m.control = ln
	go control.Serve(ln, m.dispatch)
	return nil
}
