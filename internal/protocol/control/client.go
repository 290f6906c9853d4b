package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/internal/protocol/workermsg"
)

var (
	// ErrNotRunning means that no master holds the pid file.
	ErrNotRunning = errors.New("no server is running")
	// ErrNoAnswer means that the master closed the connection without a response.
	ErrNoAnswer = errors.New("the master went away before it answered")
)

// Client talks to the master that holds PIDFile.
type Client struct{ PIDFile string }

// Do sends a request and waits for its outcome. A refusal by the master is an
// error with the master's words.
func (c Client) Do(ctx context.Context, req Request) (Response, error) {
	resp, files, err := c.retrying(ctx, req)
	frame.CloseFiles(files)
	return resp, err
}

// Status returns the JSON of a metrics.Status.
func (c Client) Status(ctx context.Context) (json.RawMessage, error) {
	resp, err := c.Do(ctx, Request{Verb: Status})
	return resp.Status, err
}

// Shared is the shared memory of the generation that is serving.
type Shared struct {
	Names   []string            // of the zones, in the conf's order
	Files   map[string]*os.File // by name, for shm.Attach
	Caches  []Cache
	Cluster string // the cluster's name; empty without one
	Conf    []byte // a snapshot
	Flags   []Flag

	Others workermsg.Others
	All    []*os.File // Files, and those that Others refers to
}

// Close closes the files.
func (s *Shared) Close() { frame.CloseFiles(s.All) }

// Zones returns the server's zones, for the caller to act on and close.
func (c Client) Zones(ctx context.Context) (*Shared, error) {
	resp, files, err := c.retrying(ctx, Request{Verb: Zones})
	if err != nil {
		return nil, err
	}
	s := &Shared{
		Files: map[string]*os.File{}, Caches: resp.Caches, Cluster: resp.Cluster, Conf: resp.Conf, Flags: resp.Flags,
		Others: resp.Others, All: files,
	}
	for _, z := range resp.Zones {
		s.Files[z.Name] = z.File.In(files)
		if s.Files[z.Name] == nil {
			frame.CloseFiles(files)
			return nil, fmt.Errorf("zone %q: %w", z.Name, frame.ErrFilesLost)
		}
		s.Names = append(s.Names, z.Name)
	}
	return s, nil
}

// Profile has a serving worker record a profile, and copies it to w.
func (c Client) Profile(ctx context.Context, worker int, p workermsg.ProfileRequest, w io.Writer) error {
	r, out, err := os.Pipe()
	if err != nil {
		return err
	}
	copied := make(chan error, 1)
	go func() {
		_, err := io.Copy(w, r)
		r.Close() // or the worker would wait for a reader that has failed
		copied <- err
	}()
	var fds workermsg.FDs
	p.Output = fds.Add(frame.FD(out))
	_, _, err = c.exchange(ctx, Request{Verb: Profile, Worker: worker, Profile: &p}, fds)
	out.Close()
	if err != nil {
		r.Close() // the worker may still hold its end
	}
	if copyErr := <-copied; copyErr != nil && !errors.Is(copyErr, os.ErrClosed) {
		return copyErr
	}
	return err
}

// retrying asks again when the connection ends unanswered. That is how a request
// looks that the master had just accepted when it executed its successor.
func (c Client) retrying(ctx context.Context, req Request) (Response, []*os.File, error) {
	resp, files, err := c.exchange(ctx, req, nil)
	for try := 0; try < 3 && errors.Is(err, ErrNoAnswer); try++ {
		resp, files, err = c.exchange(ctx, req, nil)
		if errors.Is(err, ErrNotRunning) {
			if req.Verb == Stop {
				return Response{}, nil, nil
			}
			return Response{}, nil, ErrNoAnswer
		}
	}
	return resp, files, err
}

// SocketPath returns the path of the socket that belongs to a pid file.
func SocketPath(pidFile string) string { return pidFile + ".sock" }
