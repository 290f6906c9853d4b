package local

import (
	"log/slog"
	"os"
	"sync/atomic"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/zone"
)

// A Visit is what one of the app's verbs has of the server, from a process that is none of its workers.
type Visit struct {
	Log *slog.Logger

	// Conf is the running server's, or else the one on disk. If that is broken, it is nil and NoConf says why.
	Conf   *config.Config
	NoConf error

	// Without a server these are empty, and NoServer says so.
	Zones    map[string]*zone.Zone
	Others   workermsg.Others
	Files    []*os.File // those that Others refers to
	NoServer error

	// HasUsedZones is set once the verb has asked for anything that lies in them.
	HasUsedZones atomic.Bool
}
