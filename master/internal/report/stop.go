package report

import (
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/resource/state"
)

// StoppingNotice tells systemd of a stop. With state files it also asks for the time to drain and to save.
// That is enough for a disk that writes 1 MiB a second, yet has an end, so that a stop which hangs is killed.
func StoppingNotice(confs ...*config.Config) string {
	var drain, save time.Duration
	for _, cfg := range confs {
		var size int64
		for _, z := range cfg.Zones {
			if z.State != "" {
				size += z.Size
			}
		}
		drain = max(drain, cfg.WorkerShutdownTimeout)
		if size > 0 {
			save = max(save, time.Minute+time.Duration(size>>20)*time.Second)
		}
	}
	if save == 0 {
		return "STOPPING=1"
	}
	return fmt.Sprintf("STOPPING=1\nEXTEND_TIMEOUT_USEC=%d", drain.Microseconds()+save.Microseconds())
}

// Unsaved logs the failures to save, and returns the answer to the stop verb. If keys are lost, the
// stop has failed. What a cache held can be loaded again, and is worth only a notice.
func Unsaved(failures []error, log *slog.Logger) (answer control.Response, lost error) {
	var all error
	for _, err := range failures {
		log.Error("cannot save a zone, so it will start empty", "error", err)
		err = fmt.Errorf("not saved: %w", err)
		answer.Notices, all = append(answer.Notices, err.Error()), errors.Join(all, err)
	}
	if errors.Is(all, state.ErrKeysLost) {
		return control.Response{Error: all.Error()}, all
	}
	return answer, nil
}
