//go:build linux && !prong_portable

package master

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource"
)

// handoverVersion changes only when an older binary would misread a handover.
// Fields may be added without that.
const handoverVersion = 1

var errHandover = errors.New("unreadable handover")

// A handover is what a master leaves for its successor, which may be a newer
// release. Descriptors keep their numbers across the exec.
type handover struct {
	Version int `json:"version"`
	// FDs lists every descriptor named below, so that a successor can keep from
	// its children even those whose meaning it does not know.
	FDs         []int             `json:"fds"`
	Conf        string            `json:"conf"`
	Binary      string            `json:"binary"`
	PIDFile     string            `json:"pid_file"`
	Control     int               `json:"control"`
	History     history           `json:"history"`
	Totals      json.RawMessage   `json:"totals"`
	Current     uint64            `json:"current"`
	Generations []savedGeneration `json:"generations"`
	Workers     []savedWorker     `json:"workers"`
	// Upgrade is the change that led here, which the successor reports as done.
	Upgrade savedChange   `json:"upgrade"`
	Queue   []savedChange `json:"queue,omitempty"`
}

type savedGeneration struct {
	Number  uint64         `json:"number"`
	Conf    []byte         `json:"conf"`
	User    *resource.User `json:"user,omitempty"`
	TLS     *workermsg.TLS `json:"tls,omitempty"`
	Binary  int            `json:"binary"`
	Balance int            `json:"balance"`
	savedLogs
	Zones     []int            `json:"zones"` // generations that share a zone name the same descriptor
	Sockets   resource.Sockets `json:"sockets,omitempty"`
	Slots     int              `json:"slots"`
	Abandoned bool             `json:"abandoned,omitempty"`
	Told      bool             `json:"told,omitempty"` // see generation.untold

	// TLS is the unnamed server's, and these are the others'.
	NamedTLS map[string]*workermsg.TLS `json:"named_tls,omitempty"`
}

// savedLogs is workermsg.Logs under a handover's names, with descriptors for references.
type savedLogs struct {
	Error       workermsg.FileRef            `json:"error_log"`
	Access      workermsg.FileRef            `json:"access_log,omitempty"`
	NamedAccess map[string]workermsg.FileRef `json:"named_access_logs,omitempty"`
	More        []workermsg.Log              `json:"more_logs,omitempty"`
}

type savedWorker struct {
	PID        int       `json:"pid"`
	Generation uint64    `json:"generation"`
	Slot       int       `json:"slot"`
	Seated     bool      `json:"seated"` // it is the one that holds the slot
	Stage      stage     `json:"state"`
	Started    time.Time `json:"started"`
	Since      time.Time `json:"since,omitzero"`
	// KillIn is the time that a draining worker has left.
	KillIn time.Duration `json:"kill_in_ns,omitempty"`
	Socket int           `json:"socket"`
	Board  int           `json:"board"`
	Spools int           `json:"spools,omitempty"`
}

type savedChange struct {
	Upgrade bool     `json:"upgrade,omitempty"`
	Waiters []int    `json:"waiters,omitempty"`
	Notices []string `json:"notices,omitempty"`
}

// save describes the master as it is now, in the middle of the upgrade c.
func (m *master) save(c *change) *handover {
	h := &handover{
		Version: handoverVersion,
		Conf:    m.opts.Conf.Path,
		Binary:  m.binary,
		PIDFile: m.runFiles.PIDFile,
		History: m.history,
		Totals:  m.ledger.Save(),
		Current: m.current.number,
	}
	h.Control = h.keep(m.runFiles.Socket())
	for _, g := range m.generations {
		if g.balance != nil { // not the remains of one that could not be prepared
			h.Generations = append(h.Generations, h.saveGeneration(g))
		}
	}
	for _, p := range m.workers {
		w := savedWorker{
			PID: p.pid, Generation: p.gen.number, Slot: p.slot, Seated: p.holdsSlot(),
			Stage: p.stage, Started: p.started, Since: p.since,
			Socket: h.keep(p.conn), Board: h.keep(p.account.File()),
		}
		if p.spools != nil {
			w.Spools = h.keep(p.spools)
		}
		if p.stage == draining {
			w.KillIn = max(time.Until(p.deadline), 0)
		}
		h.Workers = append(h.Workers, w)
	}
	h.Upgrade = h.saveChange(c)
	for _, c := range m.queue {
		h.Queue = append(h.Queue, h.saveChange(c))
	}
	slices.Sort(h.FDs)
	h.FDs = slices.Compact(h.FDs)
	return h
}

func (h *handover) keep(c syscall.Conn) int {
	fd := frame.FD(c)
	h.FDs = append(h.FDs, fd)
	return fd
}

func (h *handover) saveGeneration(g *generation) savedGeneration {
	saved := savedGeneration{
		Number: g.number, Conf: g.snapshot, User: g.user, Slots: len(g.slots), Abandoned: g.abandoned, Told: !g.untold,
		Binary: h.keep(g.binary), Balance: h.keep(g.balance), Sockets: g.sockets,
		savedLogs: savedLogs(g.logs.Refs(func(f *os.File) workermsg.FileRef { return workermsg.FileRef(h.keep(f)) })),
	}
	saved.TLS, saved.NamedTLS = workermsg.SplitUnnamed(g.tls)
	for _, z := range g.zones {
		saved.Zones = append(saved.Zones, h.keep(z.File()))
	}
	for _, s := range g.sockets {
		h.FDs = append(h.FDs, s.FD)
	}
	return saved
}

func (h *handover) saveChange(c *change) savedChange {
	saved := savedChange{Upgrade: c.upgrade, Notices: c.notices}
	for _, conn := range c.waiters {
		saved.Waiters = append(saved.Waiters, h.keep(conn))
	}
	return saved
}

// write puts h in a file with no name, as it holds the conf's secrets.
func (h *handover) write() (*os.File, error) {
	f, err := memoryFile("handover", 0)
	if err != nil {
		return nil, err
	}
	if err = json.NewEncoder(f).Encode(h); err == nil {
		_, err = f.Seek(0, io.SeekStart)
	}
	if err != nil {
		f.Close()
		return nil, err
	}
	return f, nil
}

func readHandover(r io.Reader) (*handover, error) {
	var h handover
	err := json.NewDecoder(r).Decode(&h)
	// A field of the wrong type does not stop the others being read.
	if h.Version != handoverVersion && (err == nil || h.Version != 0) {
		return nil, fmt.Errorf("%w: it has version %d, and this binary knows %d", errHandover, h.Version, handoverVersion)
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", errHandover, err)
	}
	return &h, nil
}
