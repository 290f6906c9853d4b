//go:build linux && !prong_portable

package master

import (
	"bytes"
	"fmt"
	"os"
	"reflect"
	"slices"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/master/internal/runfiles"
)

// passTrial shows the running master that this binary could take over.
func (m *master) passTrial(fd int) error {
	if _, err := m.restore(fd); err != nil {
		return err
	}
	// A master that tells its workers of no other generations does not check this either.
	if m.current.untold {
		if err := m.current.checkZonesLeftBy(m.generations[len(m.generations)-1]); err != nil {
			return err
		}
	}
	_, err := os.Stdout.WriteString(trialPassed)
	return err
}

// takeOver carries on from the master that executed this binary.
func (m *master) takeOver(fd int) error {
	workermsg.NameProcess()
	upgrade, err := m.restore(fd)
	if err != nil {
		return fmt.Errorf("taking over from the previous master: %w", err)
	}
	m.logTo(m.current)
	m.current.untold = false // its workers run this binary, and are about to be told
	if err := m.runFiles.Relock(); err != nil {
		m.log.Error("cannot lock the pid file again", "path", m.runFiles.PIDFile, "error", err)
	}
	for _, p := range m.workers {
		go m.listenTo(p)
		// A worker in setup may have lost its spec, or its Ready, to the exec.
		if p.stage == starting {
			p.kill("was starting during an upgrade")
		}
	}
	m.reap() // those that died with nobody to hear of it
	m.serveAdmin()
	m.catchUp()
	upgrade.notices = append(upgrade.notices, m.current.stillEvicting()...)
	m.announce(upgrade)
	return nil
}

// catchUp makes up for signals that came during the exec, and so were ignored.
// It cannot know whether any did, so it does all that would make a difference.
func (m *master) catchUp() {
	m.reopen(func(error) {})
	g := m.current
	if !sameFile(m.binary, fdPath(frame.FD(g.binary))) {
		if !slices.ContainsFunc(m.queue, func(c *change) bool { return !c.upgrade }) {
			m.request(true) // a waiting reload would explain the new binary
		}
		return
	}
	cfg, err := m.opts.Conf.Load()
	if err != nil || !bytes.Equal(cfg.Snapshot(), g.snapshot) {
		m.request(false)
	} else if tls, _ := resource.ReadCertificates(cfg); !reflect.DeepEqual(tls, g.tls) {
		m.request(false)
	}
}

// restore rebuilds the master from the handover in fd, and returns the upgrade
// that is under way. It acts on nothing, since a trial runs it too.
func (m *master) restore(fd int) (*change, error) {
	f := os.NewFile(uintptr(fd), "handover")
	h, err := readHandover(f)
	f.Close()
	if err != nil {
		return nil, err
	}
	setInherited(h.FDs, false)
	m.opts.Conf.Path, m.binary, m.history = h.Conf, h.Binary, h.History
	if m.runFiles, err = runfiles.Inherit(h.PIDFile, h.Control); err != nil {
		return nil, err
	}
	if err := m.ledger.Restore(h.Totals); err != nil {
		return nil, err
	}

	zones := map[int]*zone.Zone{}
	for _, saved := range h.Generations {
		g, err := restoreGeneration(saved, zones)
		if err != nil {
			return nil, fmt.Errorf("generation %d: %w", saved.Number, err)
		}
		m.generations = append(m.generations, g)
	}
	m.current = m.generation(h.Current)
	if m.current == nil {
		return nil, fmt.Errorf("%w: generation %d is missing", errHandover, h.Current)
	}
	for _, saved := range h.Workers {
		if err := m.restoreWorker(saved); err != nil {
			return nil, fmt.Errorf("worker %d (pid %d): %w", saved.Slot, saved.PID, err)
		}
	}
	for _, saved := range h.Queue {
		m.queue = append(m.queue, restoreChange(saved))
	}
	return restoreChange(h.Upgrade), nil
}

func (m *master) generation(number uint64) *generation {
	for _, g := range m.generations {
		if g.number == number {
			return g
		}
	}
	return nil
}

// restoreGeneration adds to zones, by descriptor, those that it is the first to attach.
func restoreGeneration(saved savedGeneration, zones map[int]*zone.Zone) (*generation, error) {
	cfg, err := config.Restore(saved.Conf)
	if err != nil {
		return nil, err
	}
	g := &generation{
		number: saved.Number, cfg: cfg, snapshot: saved.Conf, user: saved.User,
		tls:       workermsg.JoinUnnamed(saved.TLS, saved.NamedTLS),
		binary:    os.NewFile(uintptr(saved.Binary), "binary"),
		balance:   os.NewFile(uintptr(saved.Balance), "balance"),
		logs:      resource.AdoptLogFiles(workermsg.Logs(saved.savedLogs), func(fd workermsg.FileRef) *os.File { return os.NewFile(uintptr(fd), "log") }),
		slots:     make([]slot, saved.Slots),
		abandoned: saved.Abandoned,
		untold:    !saved.Told,
	}
	for _, fd := range saved.Zones {
		if zones[fd] == nil {
			f := os.NewFile(uintptr(fd), "zone")
			zones[fd], err = zone.Attach(f)
			f.Close()
			if err != nil {
				return nil, fmt.Errorf("attaching a zone: %w", err)
			}
		}
		g.zones = append(g.zones, zones[fd])
	}
	for _, s := range saved.Sockets {
		g.sockets = append(g.sockets, resource.AdoptSocket(s.Network, s.Address, s.FD))
	}
	return g, nil
}

func (m *master) restoreWorker(saved savedWorker) (err error) {
	g := m.generation(saved.Generation)
	if g == nil || saved.Slot < 0 || saved.Slot >= len(g.slots) || saved.PID <= 0 ||
		!slices.Contains([]stage{starting, ready, serving, draining}, saved.Stage) {
		return errHandover
	}
	p := &process{
		gen: g, slot: saved.Slot, pid: saved.PID, stage: saved.Stage, started: saved.Started, since: saved.Since,
		accepting: saved.Stage == serving, checkMemory: m.after(memoryInterval),
	}
	if p.stage == draining {
		p.deadline = m.after(saved.KillIn)
	}
	if p.conn, err = frame.FromFD(saved.Socket); err != nil {
		return err
	}
	if p.account, err = m.ledger.Adopt(os.NewFile(uintptr(saved.Board), "board")); err != nil {
		return err
	}
	if saved.Spools != 0 {
		p.spools = os.NewFile(uintptr(saved.Spools), "spools")
	}
	if saved.Seated {
		g.slots[p.slot].worker = p
	}
	m.supervise(p)
	return nil
}

func restoreChange(saved savedChange) *change {
	c := &change{upgrade: saved.Upgrade, notices: saved.Notices}
	for _, fd := range saved.Waiters {
		if conn, err := frame.FromFD(fd); err == nil { // if not, the client asks again
			c.waiters = append(c.waiters, conn)
		}
	}
	return c
}
