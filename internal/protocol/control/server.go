//go:build linux && !prong_portable

package control

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/frame"
)

const (
	// requestTimeout is how long a client has to send its request, and to read a
	// large answer.
	requestTimeout = 10 * time.Second
	// replyTimeout is how long it has to take a small one, which the master's loop may be writing.
	replyTimeout = time.Second
)

// ErrStopping is the refusal of a request that comes too late. To a stop it counts as success.
var ErrStopping = errors.New("the server is stopping")

// A Dispatcher sees to it that conn gets its reply, unless it returns an error.
type Dispatcher func(conn *frame.Conn, req Request, files []*os.File) error

// Serve answers the requests on ln until that is closed.
func Serve(ln *net.UnixListener, dispatch Dispatcher) {
	for {
		conn, err := ln.AcceptUnix()
		switch {
		case errors.Is(err, net.ErrClosed):
			return
		case err != nil: // out of descriptors or memory, for now
			time.Sleep(50 * time.Millisecond)
		default:
			go serveConn(frame.New(conn), dispatch)
		}
	}
}

// serveConn runs on the connection's own goroutine. Whoever replies closes conn.
func serveConn(conn *frame.Conn, dispatch Dispatcher) {
	var req Request
	_ = conn.SetReadDeadline(time.Now().Add(requestTimeout)) // Receive reports a closed socket
	files, err := conn.Receive(&req)
	defer frame.CloseFiles(files)
	if err == nil {
		err = authorize(conn)
	}
	if err == nil {
		err = dispatch(conn, req, files)
	}
	if errors.Is(err, ErrStopping) && req.Verb == Stop {
		Reply(Response{}, conn)
	} else if err != nil {
		Reply(Outcome(err), conn)
	}
}

// authorize backs up the socket's mode, which somebody may have widened.
func authorize(conn *frame.Conn) error {
	peer, err := Peer(conn)
	if err == nil && peer.Uid != 0 && int(peer.Uid) != os.Geteuid() {
		return errors.New("only the server's user and root may control it")
	}
	return err
}

// ReplyStatus answers with the status that read gives, unless it returns an error.
func ReplyStatus(ctx context.Context, conn *frame.Conn, read func(context.Context) (metrics.Status, error)) error {
	status, err := read(ctx)
	if err != nil {
		return err
	}
	data, err := json.Marshal(status)
	if err == nil {
		send(conn, Response{Status: data}, requestTimeout)
	}
	return err
}

// CheckProfile refuses a request for a profile that no worker could write.
func CheckProfile(req Request, files []*os.File, workers int) error {
	switch {
	case req.Profile == nil || req.Profile.Output.In(files) == nil:
		return fmt.Errorf("%w: a profile needs a file to go to", frame.ErrMalformed)
	case req.Worker < 0 || req.Worker >= workers:
		return fmt.Errorf("there is no worker %d: the IDs go from 0 to %d", req.Worker, workers-1)
	}
	return nil
}

// Outcome returns the response for an outcome, which is a plain success for nil.
func Outcome(err error) Response {
	if err == nil {
		return Response{}
	}
	return Response{Error: err.Error()}
}

// Reply answers each of conns, and closes it.
func Reply(resp Response, conns ...*frame.Conn) {
	for _, conn := range conns {
		send(conn, resp, replyTimeout)
	}
}

// ReplyWithFiles is Reply with copies of fds.
func ReplyWithFiles(conn *frame.Conn, resp Response, fds []int) {
	send(conn, resp, replyTimeout, fds...)
}

// send answers and hangs up. A client that has left needs no answer.
func send(conn *frame.Conn, resp Response, timeout time.Duration, fds ...int) {
	_ = conn.SetWriteDeadline(time.Now().Add(timeout))
	_ = conn.Send(resp, fds...)
	conn.Close()
}
