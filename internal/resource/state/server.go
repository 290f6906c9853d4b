package state

import (
	"log/slog"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/sys/failpoint"
)

// A server's start and stop are Restore, Consume and Save, with the record of a stop kept in step.
// The record belongs to the holder of a pid file. A caller that holds none passes "", and keeps no record.

const unrecorded = "cannot keep a record of the state files, so a run without them could go unnoticed"

// A Start has restored a server's zones, and is still to consume their files.
type Start struct {
	Restored map[string]metrics.StateStatus // by zone

	cfg    *config.Config
	record stopRecord
	log    *slog.Logger
}

// Begin restores the conf's zones from those of their files that have missed no run. It follows [Files.Claim].
func Begin(cfg *config.Config, zones Zones, pidFile string, log *slog.Logger) (s *Start, err error) {
	s = &Start{cfg: cfg, log: log}
	var outdated []string
	if pidFile != "" {
		s.record = readStopRecord(pidFile)
		outdated = s.record.outdated(cfg)
	}
	s.Restored, err = Restore(cfg, zones, outdated, log)
	return s, err
}

// Consume makes the zones the only copy of what has been restored into them.
func (s *Start) Consume() error {
	failpoint.Hit("state: restored")
	if err := Consume(s.cfg); err != nil || s.record.pidFile == "" {
		return err
	}
	if err := s.record.recordRun(s.cfg); err != nil {
		s.log.Warn(unrecorded, "error", err)
	}
	failpoint.Hit("state: consumed")
	return nil
}

// Stop is [Files.Save], and records the files that it has written.
func (f *Files) Stop(cfg *config.Config, zones Zones, pidFile string, log *slog.Logger) (failures []error) {
	used := statePaths(cfg)
	if len(used) == 0 || pidFile == "" {
		return f.Save(cfg, zones, log)
	}
	r := readStopRecord(pidFile)
	for _, path := range used {
		r.Files[path] = beingSaved
		if r.Missed[path] == beingSaved { // which would take the new file for the old one
			delete(r.Missed, path)
		}
	}
	_ = r.write(cfg) // the second write reports the same failure
	failures = f.Save(cfg, zones, log)
	for _, path := range used {
		if r.Files[path] = modified(path); r.Files[path] == 0 {
			delete(r.Files, path)
		}
	}
	if err := r.write(cfg); err != nil {
		log.Warn(unrecorded, "error", err)
	}
	return failures
}
