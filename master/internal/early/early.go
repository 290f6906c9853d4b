package early

import (
	"os"
	"os/signal"
	"syscall"
	"time"
)

// How a master tells a binary what it is started for. Every release must keep to
// these: the variable holds "MODE:FD", where FD is the handover.
const (
	EnvHandover  = "PRONG_HANDOVER"
	ModeTrial    = "trial"    // read it all, say so, and exit
	ModeTakeOver = "takeover" // be the master
)

// Stops gets the signals that mean stop. It has room for a second one, which may mean to kill.
var Stops = make(chan os.Signal, 2)

// CatchStops has those signals sent to [Stops].
func CatchStops() { signal.Notify(Stops, syscall.SIGTERM, syscall.SIGINT, syscall.SIGQUIT) }

func init() {
	if mode := os.Getenv(EnvHandover); mode[:min(len(mode), len(ModeTakeOver))] == ModeTakeOver {
		CatchStops()
	}
}

// SameStop is how long after a stop has begun a signal still counts as part of
// the same request. Wrappers pass one signal on twice: timeout sends it to its
// child and then to its group, and a terminal's Ctrl-C reaches both the master
// and a parent that forwards it.
const SameStop = time.Second
