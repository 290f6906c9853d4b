package state

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"time"

	"github.com/prong/prong/internal/cluster"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/sys/failpoint"
	"github.com/prong/prong/internal/zone"
)

// ErrKeysLost is in the failure to save a zone that was to keep its dictionary's keys, and had some.
var ErrKeysLost = errors.New("its dictionary's keys are lost")

// NoneSaved returns a failure for each of the conf's state files, as Save would.
func NoneSaved(cfg *config.Config, zones Zones, cause error) (failures []error) {
	for _, z := range kept(cfg) {
		failures = append(failures, notSaved(z, zones, cause))
	}
	return failures
}

func notSaved(z config.Zone, zones Zones, cause error) error {
	if !z.Evict {
		for _, unreadable := range zones(z.Name).Names(zone.Dict) { // and so may have keys
			return fileError(z, fmt.Errorf("%w: %w", ErrKeysLost, errors.Join(cause, unreadable)))
		}
	}
	return fileError(z, cause)
}

// Save writes the conf's state files. No worker may be left. A zone that cannot be saved has no
// file afterwards, and does not keep the others from being saved.
func (f *Files) Save(cfg *config.Config, zones Zones, log *slog.Logger) (failures []error) {
	n := label{Stop: rand.Text()}
	if cfg.Cluster != nil && len(kept(cfg)) > 0 {
		var err error
		if n.Cluster, err = cluster.Suspend(zones.cluster(cfg)); err != nil {
			return NoneSaved(cfg, zones, fmt.Errorf("reading this host's place in the cluster: %w", err))
		}
	}
	for _, z := range kept(cfg) {
		began := time.Now()
		entries, err := f.saveZone(cfg, zones, z, n)
		if err != nil {
			failures = append(failures, notSaved(z, zones, err))
			continue
		}
		log.Info("saved a zone", "zone", z.Name, "path", z.State, "entries", entries, "took", time.Since(began).Round(time.Millisecond))
	}
	return failures
}

func (f *Files) saveZone(cfg *config.Config, zones Zones, z config.Zone, n label) (entries int64, err error) {
	if err := f.claim(z.State); err != nil {
		return 0, err
	}
	filter, err := l2.Saving(zones(z.Name), zones.caches(cfg))
	if err != nil {
		return 0, err
	}
	n.Zone = z.Name
	encoded, err := json.Marshal(&n)
	if err != nil {
		return 0, err
	}
	err = writeWhole(z.State, func(file *syncingFile) (err error) {
		entries, err = zones(z.Name).Save(file, filter, encoded)
		return err
	})
	return entries, err
}

// writeWhole makes a file appear at path only once all of it is on the disk.
func writeWhole(path string, write func(*syncingFile) error) error {
	unfinished := path + config.StateNew
	f, err := os.OpenFile(unfinished, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	file := newSyncingFile(f)
	err = errors.Join(write(file), file.close())
	failpoint.Hit("state: written")
	if err == nil {
		err = os.Rename(unfinished, path)
	}
	if err != nil {
		os.Remove(unfinished)
		return err
	}
	failpoint.Hit("state: renamed")
	return syncFolderOf(path)
}

// syncEvery is how many bytes are written between two requests to sync.
const syncEvery = 16 << 20

// syncingFile keeps the disk busy while the zone is still being read. Left alone, the kernel would
// start to write only at the final sync, and the two times would add up.
type syncingFile struct {
	file     *os.File
	unsynced int
	requests chan struct{}
	outcome  chan error
}

func newSyncingFile(file *os.File) *syncingFile {
	f := &syncingFile{file: file, requests: make(chan struct{}, 1), outcome: make(chan error)}
	go func() {
		var err error // the kernel reports a failed write to one sync only
		for range f.requests {
			if err == nil {
				err = file.Sync()
			}
		}
		f.outcome <- err
	}()
	return f
}

func (f *syncingFile) WriteAt(b []byte, at int64) (int, error) {
	f.unsynced += len(b)
	if f.unsynced >= syncEvery && len(f.requests) == 0 {
		f.unsynced = 0
		f.requests <- struct{}{}
	}
	return f.file.WriteAt(b, at)
}

// close returns when all that was written is on the disk.
func (f *syncingFile) close() error {
	f.requests <- struct{}{}
	close(f.requests)
	return errors.Join(<-f.outcome, f.file.Close())
}
