package state

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/sys"
)

// A stopRecord lists the state files that a stop has saved. A start whose conf does not name one of them
// learns of it only here. That file misses the run, and what is deleted in the run would come back from
// it later. So the start sets it aside or, if it cannot, lists it as missed for a later start to do that.
//
// The record has to last as long as the files do, and be found without their paths. So there is a copy in
// each of these places, and a start reads them all:
//
//	beside the pid file   is always writable, but often ends with the service or the boot
//	$STATE_DIRECTORY      is systemd's StateDirectory, and may name a container's volume
//	/var/tmp/prong-UID    outlasts a reboot
//
// It is a stored format. One of another version counts as gone.
type stopRecord struct {
	Version int       `json:"version"`
	Conf    string    `json:"conf,omitempty"` // the path
	Files   fileTimes `json:"files"`
	Missed  fileTimes `json:"missed,omitempty"`

	pidFile       string   // tells one server from another
	saved, missed []string // those of Files and of Missed that this start has found
}

const stopRecordVersion = 1

// fileTimes has the modification times of files in Unix nanoseconds, by their paths. A file that has been
// put in the place of one that was saved is somebody's choice, and the record says nothing of it.
type fileTimes map[string]int64

// beingSaved stands for any time, since a master may be killed before it has recorded the real one.
const beingSaved = -1

// listed returns the paths at which the file that was recorded is there.
func (t fileTimes) listed() (paths []string) {
	for path, saved := range t {
		if now := modified(path); now != 0 && (saved == now || saved == beingSaved) {
			paths = append(paths, path)
		}
	}
	return paths
}

func (t fileTimes) forgetRemoved(paths []string) {
	for _, path := range paths {
		if modified(path) == 0 {
			delete(t, path)
		}
	}
}

// modified is 0 for a file that is not there.
func modified(path string) int64 {
	info, err := os.Lstat(path)
	if err != nil {
		return 0
	}
	return info.ModTime().UnixNano()
}

// merge keeps the later time of a file that both have.
func (t fileTimes) merge(other fileTimes) {
	for path, saved := range other {
		if had, ok := t[path]; !ok || saved == beingSaved || had != beingSaved && saved > had {
			t[path] = saved
		}
	}
}

// lastingFolders are the record's places but the first.
func lastingFolders() []string {
	return append(filepath.SplitList(os.Getenv("STATE_DIRECTORY")), fmt.Sprintf("/var/tmp/prong-%d", os.Geteuid()))
}

func (r *stopRecord) paths() []string {
	paths, sum := []string{r.pidFile + ".state"}, sha256.Sum256([]byte(r.pidFile))
	for _, folder := range lastingFolders() {
		paths = append(paths, filepath.Join(folder, fmt.Sprintf("prong-%x.stop", sum[:8])))
	}
	return paths
}

// readStopRecord is for the holder of the pid file.
func readStopRecord(pidFile string) stopRecord {
	r := stopRecord{Version: stopRecordVersion, Files: fileTimes{}, Missed: fileTimes{}, pidFile: pidFile}
	for _, path := range r.paths() {
		if one, ok := readRecordCopy(path); ok {
			r.Files.merge(one.Files)
			r.Missed.merge(one.Missed)
		}
	}
	return r
}

// readRecordCopy believes no file that another user could have put there, since a record makes the master
// rename the files that it lists.
func readRecordCopy(path string) (r stopRecord, ok bool) {
	info, err := os.Lstat(path)
	if err != nil || !info.Mode().IsRegular() || !sys.IsOwn(info) {
		return r, false
	}
	data, err := os.ReadFile(path)
	return r, err == nil && json.Unmarshal(data, &r) == nil && r.Version == stopRecordVersion
}

// lastingRecords returns the records of all this user's servers, by their paths.
func lastingRecords() map[string]stopRecord {
	records := map[string]stopRecord{}
	for _, folder := range lastingFolders() {
		entries, _ := os.ReadDir(folder) // one that is not there has none
		for _, entry := range entries {
			if path := filepath.Join(folder, entry.Name()); filepath.Ext(path) == ".stop" {
				if r, ok := readRecordCopy(path); ok {
					records[path] = r
				}
			}
		}
	}
	return records
}

func statePaths(cfg *config.Config) (paths []string) {
	for _, z := range kept(cfg) {
		paths = append(paths, z.State)
	}
	return paths
}

// outdated returns the files that have missed a run, or would miss this one.
func (r *stopRecord) outdated(cfg *config.Config) (paths []string) {
	used := statePaths(cfg)
	// The server may have had another pid file. With state files of its own, this may as well be a
	// second server that shares the conf and differs in its variables.
	if len(used) == 0 {
		for _, other := range lastingRecords() {
			if other.Conf == cfg.Path {
				r.Files.merge(other.Files)
			}
		}
	}
	r.saved, r.missed = r.Files.listed(), r.Missed.listed()
	paths = slices.DeleteFunc(slices.Clone(r.saved), func(path string) bool { return slices.Contains(used, path) })
	return append(paths, r.missed...)
}

// recordRun follows the removal of the files that were used or outdated, and comes before any worker starts.
// What is left of the record is the files that were out of reach, as on a volume that is not mounted.
func (r *stopRecord) recordRun(cfg *config.Config) error {
	r.Files.forgetRemoved(r.saved)
	r.Missed.forgetRemoved(r.missed)
	r.Missed.merge(r.Files)
	clear(r.Files)
	return r.write(cfg)
}

// write replaces every copy, and removes them if the record is empty. It fails if no lasting one is left.
func (r *stopRecord) write(cfg *config.Config) error {
	r.Conf = cfg.Path
	paths := r.paths()
	if len(r.Files)+len(r.Missed) == 0 {
		for _, path := range paths {
			os.Remove(path)
		}
		return nil
	}
	forgetVanishedServers()
	var failures []error
	for _, path := range paths {
		failures = append(failures, r.writeCopy(path))
	}
	if slices.Contains(failures[1:], nil) {
		return nil
	}
	return fmt.Errorf("set STATE_DIRECTORY to a folder that lasts as long as the state files: %w", errors.Join(failures...))
}

func (r *stopRecord) writeCopy(path string) error {
	if err := sys.MakeRunDir(filepath.Dir(path)); err != nil {
		return err
	}
	f, err := os.CreateTemp(filepath.Dir(path), ".prong")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	if err := errors.Join(json.NewEncoder(f).Encode(r), f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := os.Rename(f.Name(), path); err != nil {
		return err
	}
	return syncFolderOf(path)
}

// forgetVanishedServers removes each record whose conf and state files have all gone with their folders.
func forgetVanishedServers() {
	for path, r := range lastingRecords() {
		named := slices.Concat([]string{r.Conf}, slices.Collect(maps.Keys(r.Files)), slices.Collect(maps.Keys(r.Missed)))
		if !slices.ContainsFunc(named, func(file string) bool { return modified(filepath.Dir(file)) != 0 }) {
			os.Remove(path)
		}
	}
}
