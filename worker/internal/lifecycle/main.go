package lifecycle

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/internal/protocol/local"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/worker/internal/httpserver"
)

// Main is a worker's whole life, and returns its exit status. link is nil unless it runs in the master's own process.
func Main(setup func(*Runtime) error, link *local.Link) int {
	if link == nil {
		return underMaster(setup)
	}
	p := newProcess(link.Orders, func(m workermsg.Message) { link.Reports <- m })
	err := p.attachLocal(link)
	if err == nil {
		err = p.run(setup, 0)
	}
	link.Finished.Store(!p.leftRunning)
	return p.exit(err)
}

// A process is a runtime under a master. The goroutine in run owns it.
type process struct {
	orders    <-chan workermsg.Message // from the master: over a socket, or within this process
	send      func(workermsg.Message)  // to the master
	runtime   *Runtime
	listeners Listeners // until the runtime takes them
	// reopen is nil in one process, where the master's half keeps the logs and gives no such order.
	reopen func(*workermsg.Message) error
	// meet is nil there too, since there is no other generation.
	meet func(workermsg.Others, []*os.File) error

	ready       bool
	setUp       chan struct{}    // closed when setup has returned, however
	finished    chan bool        // what Finish returned
	leftRunning bool             // run has returned, but something of the app's has not
	overdue     <-chan time.Time // nil until the drain starts
}

func newProcess(orders <-chan workermsg.Message, send func(workermsg.Message)) *process {
	return &process{orders: orders, send: send, listeners: Listeners{}, setUp: make(chan struct{}), finished: make(chan bool, 1)}
}

// attachLocal makes the runtime of the only worker, in the master's own process.
func (p *process) attachLocal(l *local.Link) error {
	tls, err := tlsConfigs(l.Conf, l.TLS)
	if err != nil {
		return err
	}
	for address, socket := range l.Sockets {
		if err := p.addListener(l.Conf, address, socket); err != nil {
			return err
		}
	}
	p.runtime = New(Env{Conf: l.Conf, Count: 1, Generation: 1, Zones: l.Zones.ByName(), Board: l.Board, Logs: l.Logs, TLS: tls})
	return nil
}

// exit tells the master why the worker has failed, if it has, and returns the exit status.
func (p *process) exit(failure error) int {
	if failure == nil {
		return 0
	}
	p.send(workermsg.Message{Type: workermsg.Failed, Error: failure.Error()})
	return 1
}

func (p *process) run(setup func(*Runtime) error, heartbeat time.Duration) (failure error) {
	p.runtime.NoteAddrs(p.listeners)
	result := make(chan error)
	go func() { result <- p.runtime.Setup(setup) }()
	var beats <-chan time.Time
	for {
		select {
		case err := <-result:
			close(p.setUp)
			switch {
			case p.overdue != nil: // stopped during setup, which is why it may have failed
			case err != nil:
				failure = fmt.Errorf("setup: %w", err)
				p.drain()
			default:
				// The ticker comes first, so that a beat is due at once after any pause from here on.
				p.ready, beats = true, time.Tick(heartbeat)
				p.send(workermsg.Message{Type: workermsg.Ready})
			}
		case <-beats:
			p.send(workermsg.Message{Type: workermsg.Heartbeat})
		case m := <-p.orders:
			p.obey(m)
		case complete := <-p.finished:
			p.leftRunning = !complete
			return failure
		case <-p.overdue:
			p.leftRunning = true
			p.runtime.exitCalls.end(p.runtime.cutBy())
			if p.runtime.serving != nil { // otherwise it was called off, and the master says why
				p.runtime.env.Log.Warn("exiting without waiting any longer for an exit hook")
			}
			return failure
		}
	}
}

func (p *process) obey(m workermsg.Message) {
	defer frame.CloseFiles(m.Files)
	switch m.Type {
	case workermsg.Accept:
		if p.ready && p.overdue == nil && p.runtime.serving == nil {
			p.runtime.Start(p.listeners)
			p.listeners = nil
		}
	case workermsg.Drain:
		if p.overdue == nil {
			hasWork := p.drain()
			p.send(workermsg.Message{Type: workermsg.Draining, InOnce: hasWork && !p.ready})
		}
	case workermsg.Where:
		if !p.ready {
			go p.sayWhere()
		}
	case workermsg.Reopen:
		p.reply(m.ID, p.reopen(&m))
	case workermsg.Meet:
		p.reply(m.ID, p.meet(m.Others, m.Files))
	case workermsg.Profile:
		if m.Profile == nil {
			p.reply(m.ID, errors.New("no profile was named"))
			return
		}
		req, out := *m.Profile, take(&m, m.Profile.Output)
		go func() { p.reply(m.ID, errors.Join(profile(p.runtime.ctx, req, out), out.Close())) }()
	}
}

// drain keeps its own time limit, since there may be no master to kill us.
func (p *process) drain() (hasWork bool) {
	limit := workermsg.ExitGrace
	if hasWork = p.runtime.Drain(); hasWork {
		limit += p.runtime.env.Conf.WorkerShutdownTimeout
	}
	p.overdue = time.After(limit)
	for _, ofServer := range p.listeners {
		for _, l := range ofServer {
			l.Close()
		}
	}
	go func() {
		<-p.setUp
		p.finished <- p.runtime.Finish()
	}()
	return hasWork
}

// sayWhere lets a worker that is running Once speak before those that wait for it, as the master reports the first.
func (p *process) sayWhere() {
	where, isQueued := whereSetupIs()
	if isQueued {
		time.Sleep(workermsg.WhereGrace / 2)
	}
	if where != "" { // otherwise setup has just returned
		p.send(workermsg.Message{Type: workermsg.Stack, Stack: where})
	}
}

func (p *process) reply(id uint64, err error) {
	done := workermsg.Message{Type: workermsg.Done, ID: id}
	if err != nil {
		done.Error = err.Error()
	}
	p.send(done)
}

// addListener gives a copy of socket to the server that listens on address.
func (p *process) addListener(cfg *config.Config, address string, socket syscall.Conn) error {
	for _, s := range cfg.Servers {
		for i, l := range s.Listen {
			if l.String() != address {
				continue
			}
			listener, err := httpserver.NewListener(socket, l.SSL)
			if err != nil {
				return fmt.Errorf("%s: %w", address, err)
			}
			listener.ProxyProtocol = l.ProxyProtocol
			ofServer := p.listeners[s.Name]
			p.listeners[s.Name] = slices.Insert(ofServer, min(i, len(ofServer)), listener) // the conf's first comes first
			return nil
		}
	}
	return fmt.Errorf("the running master passed a socket for %s, which no server listens on: use upgrade instead of reload", address)
}

// take returns a file of the message, or nil, and keeps it from being closed with the others.
func take(m *workermsg.Message, ref workermsg.FileRef) *os.File {
	f := m.File(ref)
	if f != nil {
		m.Files[ref-1] = nil
	}
	return f
}
