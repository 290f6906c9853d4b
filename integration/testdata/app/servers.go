package main

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/shm"
	"github.com/prong/prong/worker"
)

type servers struct {
	*worker.Worker
	counts *shm.Zone
}

// setupServers has the same routes twice: for fasthttp on the unnamed server, and for net/http on the
// server named std.
func setupServers(w *worker.Worker) error {
	counts, err := w.Zone("counts")
	if err != nil {
		return err
	}
	std, err := w.Server("std")
	if err != nil {
		return err
	}
	a := servers{w, counts}
	a.routeFasthttp()
	std.HandleHTTP(a.mux())
	return nil
}

func (a servers) routeFasthttp() {
	a.Handle("/count/{name}", func(ctx *fasthttp.RequestCtx) { a.count(ctx, worker.Param(ctx, "name")) })
	a.Handle("GET /client", func(ctx *fasthttp.RequestCtx) { describe(ctx, ctx.RemoteAddr().String(), ctx.TLSConnectionState()) })
	a.Handle("PUT /upload", func(ctx *fasthttp.RequestCtx) { measure(ctx, ctx.RequestBodyStream()) })
	a.Handle("GET /download/{size}", func(ctx *fasthttp.RequestCtx) {
		size := worker.Param(ctx, "size")
		worker.Stream(ctx, func(w *bufio.Writer) error { return fill(w, size) })
	})
	a.Handle("GET /wait", func(ctx *fasthttp.RequestCtx) { a.wait(worker.Context(ctx)) })
}

func (a servers) mux() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("/count/{name}", func(w http.ResponseWriter, r *http.Request) { a.count(w, r.PathValue("name")) })
	mux.HandleFunc("GET /client", func(w http.ResponseWriter, r *http.Request) { describe(w, r.RemoteAddr, r.TLS) })
	mux.HandleFunc("PUT /upload", func(w http.ResponseWriter, r *http.Request) { measure(w, r.Body) })
	mux.HandleFunc("GET /download/{size}", func(w http.ResponseWriter, r *http.Request) {
		if fill(w, r.PathValue("size")) != nil {
			panic(http.ErrAbortHandler)
		}
	})
	mux.HandleFunc("GET /wait", func(_ http.ResponseWriter, r *http.Request) { a.wait(r.Context()) })
	return mux
}

// count answers with how often the host has been asked for the name.
func (a servers) count(w io.Writer, name string) {
	n, err := a.counts.Incr(name, 1, 0)
	must(err)
	fmt.Fprint(w, n)
}

// describe answers with the client's IP address, the name in its certificate, and whether that was verified.
func describe(w io.Writer, addr string, state *tls.ConnectionState) {
	host, _, _ := net.SplitHostPort(addr)
	fmt.Fprint(w, host)
	if state != nil && len(state.PeerCertificates) > 0 {
		fmt.Fprint(w, " ", state.PeerCertificates[0].Subject, " ", len(state.VerifiedChains) > 0)
	}
}

func measure(w io.Writer, body io.Reader) {
	n, err := io.Copy(io.Discard, body)
	fmt.Fprint(w, n, err)
}

func fill(w io.Writer, size string) error {
	left, err := strconv.Atoi(size)
	for piece := make([]byte, 64<<10); left > 0 && err == nil; left -= len(piece) {
		_, err = w.Write(piece[:min(left, len(piece))])
	}
	return err
}

func (a servers) wait(ctx context.Context) {
	a.Log().Info("waiting")
	<-ctx.Done()
	a.Log().Info("the context ended")
}
