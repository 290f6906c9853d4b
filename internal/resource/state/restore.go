package state

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"slices"
	"time"

	"github.com/prong/prong/internal/cluster"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/sys"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/internal/zone/statefile"
)

// Restore fills the conf's zones, which are new, from their state files, and says what each zone got.
// It leaves the files that it has used in place: see Consume.
//
// A file that cannot be used is set aside, which is no error. So is each one in outdated, where the
// caller names those that a server has run without. They need not be the conf's. But a file whose
// dictionary has outgrown its zone is an error, and stays.
func Restore(cfg *config.Config, zones Zones, outdated []string, log *slog.Logger) (map[string]metrics.StateStatus, error) {
	var files []*savedZone
	for _, z := range kept(cfg) {
		s := &savedZone{Zone: z, into: zones(z.Name)}
		if slices.Contains(outdated, z.State) {
			s.fault = errOutdated
		} else {
			s.fault = s.open()
			defer s.file.Close()
		}
		files = append(files, s)
	}
	latest := keepLatestStop(files)
	// Restoring one zone opens the caches of all, so no zone may change its seed after that.
	for _, s := range files {
		if s.fault == nil {
			s.into.TakeSeed(&s.state.Summary)
		}
	}
	report := map[string]metrics.StateStatus{}
	for _, s := range files {
		status, err := s.restore(zones, cfg, log)
		if err != nil {
			return nil, fileError(s.Zone, err)
		}
		report[s.Name] = status
	}
	for _, path := range outdated {
		if err := SetAside(path, errOutdated.Error(), log); err != nil {
			log.Error("remove this outdated state file before a conf names it again", "path", path, "error", err)
		}
	}
	if cfg.Cluster != nil && latest != nil {
		if err := cluster.Resume(zones.cluster(cfg), latest.label.Cluster); err != nil {
			return nil, fmt.Errorf("restoring this host's place in the cluster: %w", err)
		}
	}
	return report, nil
}

var errOutdated = errors.New("the server has been started without it since it was saved")

// savedZone is one zone's file during a Restore.
type savedZone struct {
	config.Zone
	into  *zone.Zone
	fault error // why the file is not used; fs.ErrNotExist if there is none

	file  *os.File
	state *statefile.File
	label label
}

func (s *savedZone) open() (err error) {
	if s.file, err = sys.OpenOwn(s.State, os.O_RDONLY, 0); err != nil {
		return err
	}
	info, err := s.file.Stat()
	if err != nil {
		return err
	}
	if s.state, err = statefile.Open(s.file, info.Size()); err != nil {
		return err
	}
	if err := json.Unmarshal(s.state.Label, &s.label); err != nil {
		return fmt.Errorf("%w: its label: %w", statefile.ErrUnusable, err)
	}
	if s.label.Zone != s.Name {
		return fmt.Errorf("it was saved from another zone, %.80q", s.label.Zone)
	}
	return nil
}

// keepLatestStop returns the file that was saved last, if there is any. It finds fault with those of
// other stops: the server has run since without them, so their zones have missed writes.
func keepLatestStop(files []*savedZone) (latest *savedZone) {
	for _, s := range files {
		if s.fault == nil && (latest == nil || s.state.Saved.After(latest.state.Saved)) {
			latest = s
		}
	}
	for _, s := range files {
		if s.fault == nil && s.label.Stop != latest.label.Stop {
			s.fault = fmt.Errorf("it is from an earlier stop than %s", latest.State)
		}
	}
	return latest
}

// servesStale reports whether the space is that of a cache whose block has a use for expired entries.
func servesStale(cfg *config.Config, space string) bool {
	c, _ := cfg.Cache(l2.CacheOf(space))
	return c.UsesStale()
}

// restore loads the file, or sets it aside.
func (s *savedZone) restore(zones Zones, cfg *config.Config, log *slog.Logger) (metrics.StateStatus, error) {
	status := metrics.StateStatus{Path: s.State}
	if errors.Is(s.fault, fs.ErrNotExist) {
		log.Info("no state file, so the zone starts empty", "zone", s.Name, "path", s.State)
		return status, nil
	}
	began := time.Now()
	var got zone.Restored
	if s.fault == nil {
		filter, err := l2.Restoring(zones(s.Name), zones.caches(cfg))
		if err != nil {
			return status, err
		}
		got, s.fault = s.into.Restore(s.state, filter, func(space string) bool { return servesStale(cfg, space) })
	}
	if errors.Is(s.fault, zone.ErrDictionaryTooLarge) {
		return status, fmt.Errorf(`%w: make the zone larger, or add "evict" to leave out the keys that were used least`, s.fault)
	}
	s.file.Close() // some systems rename no open file
	if s.fault != nil {
		status.SetAside = s.fault.Error()
		return status, SetAside(s.State, status.SetAside, log.With("zone", s.Name))
	}
	status.SavedAt, status.Saved = s.state.Saved.Wall, s.state.Entries
	status.Restored, status.Expired, status.LeftOut = got.Entries, got.Expired, got.LeftOut
	log.Info("restored a zone", "zone", s.Name, "path", s.State, "entries", got.Entries,
		"expired", got.Expired, "left_out", got.LeftOut, "took", time.Since(began).Round(time.Millisecond))
	if got.KeysLeftOut > 0 && !s.into.Evicts() {
		log.Warn("some of the dictionary's keys were left out: they were saved while the zone evicted, and do not all fit", "zone", s.Name, "keys", got.KeysLeftOut)
	}
	if got.Downtime == statefile.UnknownTime {
		log.Warn("the wall clock is behind the state file's, so kept keys have the time that they had left at the stop, and all else with a TTL counts as expired", "zone", s.Name, "saved_at", status.SavedAt)
	}
	return status, nil
}
