//go:build linux && !prong_portable

package master

import (
	"encoding/json"
	"errors"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/control"
)

// A stopRecord lets a start find out that the server has run since its state files were saved, and
// without them: with a conf that lacks state=, or as a release that knows nothing of state files.
// What was deleted in that run would come back from the files.
//
// Such a master cannot be asked to leave a sign. But every master replaces the control socket. So a
// stop that has saved files leaves its socket behind, with a modification time that no later one will
// have, and writes that time and the files into a record beside the pid file. At the next start:
//
//	the record    the socket         so
//	is there      has that time      no master has run; only files that this conf omits are outdated
//	is there      is another's/gone  one has, and all the record's files are outdated
//	is gone                          nothing is known, as in a new container; the files are believed
//
// It is a stored format. One of another version counts as gone.
type stopRecord struct {
	Version int              `json:"version"`
	Socket  int64            `json:"socket"` // its modification time, in Unix nanoseconds
	Files   map[string]int64 `json:"files"`  // the same of each state file, by its path

	path   string
	intact bool // no master has run since; the socket has to outlive this one, to show that
}

const stopRecordVersion = 1

// readStopRecord is for the holder of the pid file, before it replaces the control socket.
func readStopRecord(pidFile string) stopRecord {
	none := stopRecord{path: pidFile + ".state"}
	// A record makes the master rename the files that it lists, so one that another user could have
	// put there is not believed.
	info, err := os.Lstat(none.path)
	if err != nil || !info.Mode().IsRegular() || int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid() {
		return none
	}
	r := none
	data, err := os.ReadFile(r.path)
	if err != nil || json.Unmarshal(data, &r) != nil || r.Version != stopRecordVersion {
		return none
	}
	r.intact = modified(control.SocketPath(pidFile)) == r.Socket
	return r
}

// modified is 0 for a file that is not there.
func modified(path string) int64 {
	info, err := os.Lstat(path)
	if err != nil {
		return 0
	}
	return info.ModTime().UnixNano()
}

// carryOver gives this master's socket the time of the one that it has replaced. Until the record is
// removed no worker runs, so a start that ends before then does not count as a run.
func (r *stopRecord) carryOver(pidFile string) {
	if r.intact {
		_ = os.Chtimes(control.SocketPath(pidFile), time.Time{}, time.Unix(0, r.Socket)) // at worst, a later start is cold
	}
}

// outdated returns the files that have missed a run, or would miss this one. A file that has been
// put in the place of the one that was saved is somebody's choice, and not among them.
func (r *stopRecord) outdated(cfg *config.Config) (paths []string) {
	for path, saved := range r.Files {
		isUsed := slices.ContainsFunc(cfg.Zones, func(z config.Zone) bool { return z.State == path })
		if modified(path) == saved && (!r.intact || !isUsed) {
			paths = append(paths, path)
		}
	}
	return paths
}

func (r *stopRecord) remove() {
	if r.Version != 0 {
		os.Remove(r.path)
	}
	*r = stopRecord{}
}

// write records those of the conf's state files that exist.
func (r *stopRecord) write(pid *pidFile, cfg *config.Config) error {
	*r = stopRecord{Version: stopRecordVersion, Files: map[string]int64{}, path: pid.path + ".state"}
	for _, z := range cfg.Zones {
		if saved := modified(z.State); saved != 0 {
			r.Files[z.State] = saved
		}
	}
	if len(r.Files) == 0 || !pid.held() {
		return nil
	}
	socket := control.SocketPath(pid.path)
	if err := os.Chtimes(socket, time.Time{}, time.Now().Add(-time.Minute)); err != nil {
		return err
	}
	r.Socket = modified(socket) // as the file system has rounded it
	os.Remove(r.path)
	f, err := os.OpenFile(r.path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	err = errors.Join(json.NewEncoder(f).Encode(r), f.Close())
	r.intact = err == nil
	return err
}
