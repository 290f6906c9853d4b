//go:build linux && !prong_portable

package main

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	pb "google.golang.org/grpc/interop/grpc_testing"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

// ownServe is four workers that run grpc-go's own Serve, with TLS on a second address.
type ownServe struct {
	*harness.Server
	secure string
	roots  *x509.CertPool
}

func startOwnServe(t *testing.T) ownServe {
	bin, err := os.Executable()
	must.OK(t, err)
	s := ownServe{secure: harness.FreeAddr(t), roots: x509.NewCertPool()}
	s.Server = harness.New(t, bin, `worker_processes 4; worker_shutdown_timeout 1h;
		http { set own_serve on; server rpc {
			listen {{addr}}; listen `+s.secure+` ssl; http2 on; ssl_certificate cert.pem; ssl_certificate_key key.pem;
		} }`, "BE_THE_APP=1")
	s.WriteCertificate("rpc.test", s.roots)
	s.Start()
	return s
}

// dial returns a client with no retry policy, whose calls do not wait for a connection that has failed.
func (s ownServe) dial(secure bool) (*grpc.ClientConn, error) {
	if secure {
		return grpc.NewClient(s.secure, grpc.WithTransportCredentials(credentials.NewClientTLSFromCert(s.roots, "")), grpc.WithNoProxy())
	}
	return grpc.NewClient(s.Addr, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy())
}

func unary(ctx context.Context, conn *grpc.ClientConn) error {
	return must.Err(pb.NewTestServiceClient(conn).EmptyCall(ctx, &pb.Empty{}))
}

func streaming(ctx context.Context, conn *grpc.ClientConn) error {
	stream, err := pb.NewTestServiceClient(conn).FullDuplexCall(ctx)
	if err != nil {
		return err
	}
	for range 3 {
		_ = stream.Send(&pb.StreamingOutputCallRequest{ResponseParameters: []*pb.ResponseParameters{{Size: 10, IntervalUs: 5000}}}) // Recv has the cause
		if _, err := stream.Recv(); err != nil {
			return err
		}
	}
	_ = stream.CloseSend() // likewise
	if _, err := stream.Recv(); !errors.Is(err, io.EOF) {
		return fmt.Errorf("at the stream's end: %w", err)
	}
	return nil
}

// A load is callers that never rest for long.
type load struct {
	callers sync.WaitGroup
	stop    atomic.Bool
	calls   []*atomic.Int64 // each caller's that succeeded

	mu     sync.Mutex
	failed []error
}

func startLoad(t *testing.T, s ownServe) *load {
	l := new(load)
	for i := range 8 {
		conn, err := s.dial(i%2 == 0)
		must.OK(t, err)
		t.Cleanup(func() { conn.Close() })
		for _, call := range []func(context.Context, *grpc.ClientConn) error{unary, unary, unary, streaming} {
			l.add(func(ctx context.Context) error { return call(ctx, conn) })
		}
	}
	for i := range 4 { // these make sure that each drain meets connections that have only just been accepted
		l.add(func(ctx context.Context) error {
			conn, err := s.dial(i == 0)
			if err != nil {
				return err
			}
			defer conn.Close()
			return unary(ctx, conn)
		})
	}
	t.Cleanup(func() { l.end() })
	return l
}

func (l *load) add(call func(context.Context) error) {
	calls := new(atomic.Int64)
	l.calls = append(l.calls, calls)
	l.callers.Go(func() {
		for ; !l.stop.Load(); time.Sleep(time.Millisecond) {
			ctx, cancel := context.WithTimeout(context.Background(), must.Patience)
			err := call(ctx)
			cancel()
			if err == nil {
				calls.Add(1)
				continue
			}
			l.mu.Lock()
			l.failed = append(l.failed, err)
			l.mu.Unlock()
		}
	})
}

func (l *load) awaitEveryCaller(t *testing.T) {
	for _, calls := range l.calls {
		before := calls.Load()
		must.Eventually(t, "a caller's next call", func() bool { return calls.Load() > before })
	}
}

func (l *load) end() (failed []error) {
	l.stop.Store(true)
	l.callers.Wait()
	return l.failed
}

func TestGRPCsOwnServeLosesNoCall(t *testing.T) {
	s := startOwnServe(t)
	l := startLoad(t, s)
	for i := range 20 {
		l.awaitEveryCaller(t)
		must.OK(t, s.Tell(control.Reload))
		if i%2 == 0 { // the other reloads come while old workers still drain
			s.AwaitWorkers(4)
		}
	}
	s.MustRun("upgrade")
	s.AwaitWorkers(4)
	l.awaitEveryCaller(t)
	if failed := l.end(); len(failed) > 0 {
		t.Errorf("%d calls failed, the first with: %v", len(failed), failed[0])
	}
	s.Stop()
	must.Equal(t, strings.Contains(s.Log(), "call of w.Go"), false)
}

// The calls that a killed worker has in hand are lost, but no caller is.
func TestGRPCsClientsRecoverFromAKilledWorker(t *testing.T) {
	s := startOwnServe(t)
	l := startLoad(t, s)
	l.awaitEveryCaller(t)
	killed := s.Workers()[0]
	s.SignalWorker(killed, syscall.SIGKILL)
	s.AwaitWorkers(4, killed)
	l.awaitEveryCaller(t)
	t.Logf("%d calls failed", len(l.end()))
}

// GracefulStop tells no client to leave while another has yet to begin, for which it waits two minutes.
func TestAMuteClientDoesNotHoldUpGracefulStop(t *testing.T) {
	s := startOwnServe(t)
	mute, err := net.Dial("tcp", s.Addr)
	must.OK(t, err)
	defer mute.Close()
	must.OK(t, must.Err(mute.Read(make([]byte, 1))))
	old := s.Workers()
	must.OK(t, s.Tell(control.Reload))
	s.AwaitWorkers(4, old...)
}
