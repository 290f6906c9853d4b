//go:build linux && !prong_portable

package master

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource"
)

// A generation is one binary and one conf, with all that it takes to start
// another worker just like the first, whatever is on disk by then.
type generation struct {
	number   uint64
	cfg      *config.Config
	snapshot []byte // of cfg, as it was first written
	user     *resource.User
	tls      map[string]*workermsg.TLS // by server

	binary  *os.File
	balance *os.File
	logs    resource.LogFiles
	zones   resource.Zones   // shared with other generations; nil until allocate is done
	sockets resource.Sockets // the same; nil once it has stopped accepting
	slots   []slot

	abandoned bool // its reload failed, so it never served

	failedReload *metrics.FailedReload // the last that failed while it served

	// untold says that the generation is from a master which tells its workers of no others: see others.go.
	// Their writes reach their own zones only, which a purge makes up for once they have exited.
	untold     bool
	purging    bool
	retryPurge time.Time
}

// prepare makes the generation that is to follow the current one, all but its
// zones: see allocate. Even if it fails it returns one, which holds what was opened
// so far.
func (m *master) prepare(cfg *config.Config) (g *generation, notices []string, err error) {
	m.history.Generations++
	g = &generation{
		number:   m.history.Generations,
		cfg:      cfg,
		snapshot: cfg.Snapshot(),
		slots:    make([]slot, cfg.WorkerProcesses),
	}
	m.generations = append(m.generations, g)

	if cfg.PID != m.runFiles.PIDFile {
		return g, nil, fmt.Errorf("the pid file would move from %s to %s, which takes a restart", m.runFiles.PIDFile, cfg.PID)
	}
	if cfg.Single {
		return g, nil, errors.New("master_process off takes a restart")
	}
	resolved, err := resource.Resolve(cfg, false)
	if err != nil {
		return g, nil, err
	}
	g.user, g.tls = resolved.User, resolved.TLS
	binary := m.binary
	if m.current == nil {
		binary = runningBinary
	}
	if g.binary, err = openBinary(binary); err != nil {
		return g, nil, err
	}
	if err := raiseFileLimit(uint64(cfg.WorkerRlimitNofile)); err != nil {
		return g, nil, err
	}
	if g.logs, err = resource.OpenLogFiles(cfg); err != nil {
		return g, nil, err
	}
	if g.sockets, err = resource.OpenSockets(cfg, m.socketsInUse()); err != nil {
		return g, nil, err
	}
	page := os.Getpagesize()
	if g.balance, err = memoryFile("balance", int64((8*len(g.slots)/page+1)*page)); err != nil {
		return g, nil, err
	}
	return g, resolved.Notices, nil
}

// retireGenerations lets go of those whose last worker has exited.
func (m *master) retireGenerations() {
	for _, g := range slices.Clone(m.generations) {
		wanted := g == m.current || m.change != nil && g == m.change.next
		if wanted || g.purging || len(m.workersOf(g)) > 0 {
			continue
		}
		moved := g.movedCaches(m.generations)
		switch {
		case len(moved) == 0 || g.abandoned || m.stopping:
			m.release(g)
		case g.retryPurge.IsZero() || m.due(g.retryPurge):
			m.purge(g, moved)
		}
	}
}

func (m *master) release(g *generation) {
	m.generations = slices.DeleteFunc(m.generations, func(o *generation) bool { return o == g })
	m.purgeOtherHostsFor(g)
	g.closeZones(m.generations)
	g.logs.Close()
	g.binary.Close()
	g.balance.Close()
}

func (m *master) workersOf(g *generation) (workers []*process) {
	for _, p := range m.workers {
		if p.gen == g {
			workers = append(workers, p)
		}
	}
	return workers
}

// socketsInUse returns those of the generation that serves.
func (m *master) socketsInUse() resource.Sockets {
	if m.current == nil {
		return nil
	}
	return m.current.sockets
}

// closeSockets lets go of g's sockets, and closes those that are not in keep.
func (g *generation) closeSockets(keep resource.Sockets) {
	for _, s := range g.sockets {
		if !slices.Contains(keep, s) {
			s.Close()
		}
	}
	g.sockets = nil
}

// confs returns those of the live generations.
func (m *master) confs() (confs []*config.Config) {
	for _, g := range m.generations {
		confs = append(confs, g.cfg)
	}
	return confs
}
