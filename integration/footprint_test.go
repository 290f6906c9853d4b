//go:build linux && !prong_portable

package integration

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
)

// footprint is what a server must not accumulate.
type footprint struct{ processes, masterFDs, workerFDs, mappings int }

// startWithFootprint starts a server and returns the footprint that later ones are held to.
//
// It is taken once every worker serves. The master is ready before that, and a worker opens its
// epoll set only then. It is also taken before any request or verb, whose connection the server
// may still hold after it has answered.
func startWithFootprint(t *testing.T, conf lifeConf, env ...string) (*lifeServer, footprint) {
	t.Helper()
	s := startLife(t, conf, slices.Concat(env, []string{"ANNOUNCE_SERVING=1"})...)
	for _, pid := range s.Group() {
		if pid != s.PID {
			s.WaitLog(fmt.Sprintf("pid %d serves\n", pid))
		}
	}
	return s, s.footprint()
}

func (s *lifeServer) footprint() footprint {
	count := func(pid int) int {
		fds, _ := os.ReadDir(fmt.Sprintf("/proc/%d/fd", pid))
		return len(fds)
	}
	maps, _ := os.ReadFile(fmt.Sprintf("/proc/%d/maps", s.PID))
	group := s.Group()
	f := footprint{processes: len(group), masterFDs: count(s.PID), mappings: strings.Count(string(maps), "memfd:")}
	for _, pid := range group {
		if pid != s.PID {
			f.workerFDs = max(f.workerFDs, count(pid))
		}
	}
	return f
}
