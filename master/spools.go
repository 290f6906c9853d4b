//go:build linux && !prong_portable

package master

import (
	"os"
	"slices"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/logs"
)

// spoolPatience is how long the loop waits for an access log that is no file. Nobody may be reading it.
const spoolPatience = 100 * time.Millisecond

// newSpools returns the memory in which a worker of g holds its access lines, or nil if it logs none.
func (g *generation) newSpools() (*os.File, error) {
	if !slices.ContainsFunc(g.cfg.Servers, func(s config.Server) bool { return g.logs.AccessLog(s.Name) != nil }) {
		return nil, nil
	}
	return memoryFile("spools", int64(len(g.cfg.Servers))*logs.SpoolSize)
}

// emptySpools writes the access lines that a dead worker still held.
func (m *master) emptySpools(p *process) {
	if p.spools == nil {
		return
	}
	defer p.spools.Close()
	log := m.log.With(p.attrs()...)
	report := func(err error) {
		if err != nil {
			log.Error("the access log is losing lines", "error", err)
		}
	}
	for i, s := range p.gen.cfg.Servers {
		lines, err := logs.LeftInSpool(p.spools, i)
		report(err)
		if len(lines) == 0 {
			continue
		}
		file, written := p.gen.logs.AccessLog(s.Name), make(chan struct{})
		var giveUp <-chan time.Time
		if info, err := file.Stat(); err != nil || !info.Mode().IsRegular() {
			giveUp = time.After(spoolPatience)
		}
		go func() {
			defer close(written)
			_, err := logs.WriteLines(file, lines)
			report(err)
		}()
		select {
		case <-written:
		case <-giveUp:
		}
	}
}
