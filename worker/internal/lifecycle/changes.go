package lifecycle

import (
	"log/slog"
	"os"
	"strconv"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/logs/keytext"
	"github.com/prong/prong/internal/protocol/workermsg"
)

// changesToLog returns what logs a changed value, or nil if the environment does not ask for the search.
func changesToLog(log *slog.Logger) func(cacheopt.Change) {
	if on, _ := strconv.ParseBool(os.Getenv(workermsg.EnvCheckValues)); !on {
		return nil
	}
	return func(c cacheopt.Change) {
		attrs := []any{"cache", c.Cache, "key", keytext.Beginning(c.Key)}
		if keytext.Beginning(c.Key) != c.Key {
			attrs = append(attrs, "key_bytes", len(c.Key))
		}
		attrs = append(attrs, "type", c.Type)
		if c.NotReported > 0 {
			attrs = append(attrs, "not_logged", c.NotReported)
		}
		log.Error(workermsg.ChangedValue, attrs...)
	}
}
