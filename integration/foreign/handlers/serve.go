package main

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/interop"
	pb "google.golang.org/grpc/interop/grpc_testing"

	"github.com/prong/prong/worker"
)

// setupOwnServe runs grpc-go's own Serve, in the manual's words.
func setupOwnServe(w *worker.Worker) error {
	rpc := grpc.NewServer()
	pb.RegisterTestServiceServer(rpc, interop.NewTestServer())
	s, err := w.Server("rpc")
	if err != nil {
		return err
	}
	l, err := s.Listener()
	if err != nil {
		return err
	}
	w.Go(func(context.Context) error { return rpc.Serve(l) })
	w.Go(func(context.Context) error {
		<-w.Draining()
		rpc.GracefulStop()
		return nil
	})
	return nil
}
