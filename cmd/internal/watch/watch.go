package watch

import (
	"context"
	"errors"
	"io"
	"os"
	"os/signal"
	"path/filepath"
	"slices"
	"syscall"

	"github.com/prong/prong/internal/config"
)

// Options say what to run, and where its output goes.
type Options struct {
	Conf           config.Choice
	Flags          []string // the app's own, for its command line
	Single         bool     // the flag --single
	Stdout, Stderr io.Writer
	Say            func(message string) // tells the user how things are going
}

// stopSignals include a closed terminal's. A master would take that one for a reload, and stay.
var stopSignals = []os.Signal{os.Interrupt, syscall.SIGTERM, syscall.SIGQUIT, syscall.SIGHUP}

// errStopped means that the server has ended in good order, as after the verb stop.
var errStopped = errors.New("the server has stopped")

// A session is one call of Run.
type session struct {
	Options
	builder  *builder
	files    *fileWatcher
	patterns []string // of the app's source, as last listed
	server   *server  // nil while none is running
}

// Run serves until a signal, or until the server is told to stop. It fails only if it cannot begin:
// after that, every fault is shown, and waits for the save that mends it.
func Run(ctx context.Context, o Options) error {
	ctx, release := signal.NotifyContext(ctx, stopSignals...)
	defer release()
	// Or the first message after "| head" has ended would be fatal, and leave the binary behind.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	// The binary is built out of the way, so that neither git nor this watcher sees it.
	dir, err := os.MkdirTemp("", "prong-watch-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	s := &session{Options: o, files: newFileWatcher(o.Say)}
	defer s.files.close()
	s.builder, err = newBuilder(dir)
	if err == nil {
		s.patterns, err = s.builder.sources(ctx)
	}
	if err != nil && ctx.Err() == nil {
		return err
	}

	defer s.stopServer()
	for ctx.Err() == nil {
		built := s.update(ctx)
		if errors.Is(s.awaitChange(ctx, built), errStopped) {
			break
		}
	}
	return nil
}

// update builds and deploys the app, and returns the files that it did so from.
func (s *session) update(ctx context.Context) snapshot {
	files, err := s.build(ctx)
	if err == nil {
		err = s.deploy(ctx)
	}
	switch {
	case err == nil || ctx.Err() != nil:
	case s.server.running():
		s.Say(err.Error() + "\nThe old code is still serving.")
	default:
		s.Say(err.Error() + "\nNothing is serving. Waiting for a change.")
	}
	return files
}

// build builds the app until no save has overtaken the build. What an overtaken one gives is never
// shown or served, since it may have read one half of a change.
func (s *session) build(ctx context.Context) (snapshot, error) {
	s.Say("building")
	for {
		files := s.survey(ctx)
		err := s.builder.build(ctx)
		if ctx.Err() != nil {
			return files, ctx.Err()
		}
		if len(files.changes()) == 0 {
			return files, err
		}
	}
}

// survey finds out which files the app and its conf are made of, and takes a snapshot of them.
// A save while they are being listed may add an import or an include, so it lists them again then.
func (s *session) survey(ctx context.Context) snapshot {
	for {
		confPatterns := s.Conf.Inputs()
		before := scan(slices.Concat(s.patterns, confPatterns))
		// A failure, such as a broken go.mod, is for the build to show. The last list will do meanwhile.
		if patterns, err := s.builder.sources(ctx); err == nil {
			s.patterns = patterns
		}
		after := scan(slices.Concat(s.patterns, s.Conf.Inputs()))
		if ctx.Err() != nil || len(differences(before, after)) == 0 {
			return after
		}
	}
}

// awaitChange returns when files are no longer as they were, or ctx has ended.
func (s *session) awaitChange(ctx context.Context, files snapshot) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	changed := make(chan []string)
	go func() { changed <- s.files.awaitChange(ctx, files) }()
	for {
		select {
		case paths := <-changed:
			if len(paths) > 0 {
				s.Say(describeChange(paths))
			}
			return nil
		case <-s.server.ended():
			err := s.server.err
			s.server = nil
			if err == nil {
				cancel()
				<-changed
				return errStopped
			}
			if ctx.Err() == nil {
				s.Say("the server has ended (" + err.Error() + "). Waiting for a change.")
			}
		}
	}
}

func describeChange(paths []string) string {
	name := paths[0]
	if dir, err := os.Getwd(); err == nil {
		if short, err := filepath.Rel(dir, name); err == nil && filepath.IsLocal(short) {
			name = short
		}
	}
	if len(paths) > 1 {
		return name + " and others have changed"
	}
	return name + " has changed"
}
