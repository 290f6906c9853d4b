// Handlers serves handlers from other people's libraries, as they would be written for net/http alone.
package main

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"

	"github.com/coder/websocket"
	"github.com/go-chi/chi/v5"
	"github.com/go-chi/chi/v5/middleware"
	"google.golang.org/grpc"
	"google.golang.org/grpc/interop"
	pb "google.golang.org/grpc/interop/grpc_testing"

	"github.com/prong/prong/cmd"
	"github.com/prong/prong/worker"
)

func main() { cmd.Main(setup) }

func setup(w *worker.Worker) error {
	if w.Var("own_serve") != "" {
		return setupOwnServe(w)
	}
	self, err := url.Parse(w.Var("self"))
	if err != nil {
		return err
	}
	r := chi.NewRouter()
	r.Use(middleware.RequestID, middleware.Logger, middleware.Recoverer, middleware.Compress(5, "text/plain"))
	r.Get("/users/{id}", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/plain")
		fmt.Fprint(w, chi.URLParam(r, "id"), " ", middleware.GetReqID(r.Context()))
	})
	r.Get("/panic", func(http.ResponseWriter, *http.Request) { panic("for chi to recover") })
	r.Get("/file", func(rw http.ResponseWriter, r *http.Request) { serveFile(rw, r, w.Path("file.bin")) })
	r.Get("/events", func(rw http.ResponseWriter, r *http.Request) {
		rw.Header().Set("Content-Type", "text/event-stream")
		fmt.Fprint(rw, "data: first\n\n")
		rw.(http.Flusher).Flush()
		<-r.Context().Done()
		w.Log().Info("the subscriber left")
	})
	r.Get("/socket", shout)
	r.Mount("/proxy", http.StripPrefix("/proxy", httputil.NewSingleHostReverseProxy(self)))
	w.HandleHTTP(r)

	rpc, err := w.Server("rpc")
	if err != nil {
		return err
	}
	service := grpc.NewServer()
	pb.RegisterTestServiceServer(service, interop.NewTestServer())
	rpc.HandleHTTP(service)
	return nil
}

func serveFile(w http.ResponseWriter, r *http.Request, path string) {
	f, err := os.Open(path)
	if err != nil {
		panic(err)
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		panic(err)
	}
	http.ServeContent(w, r, path, info.ModTime(), f)
}

// shout answers each message of a WebSocket in capitals.
func shout(w http.ResponseWriter, r *http.Request) {
	c, err := websocket.Accept(w, r, nil)
	if err != nil {
		return
	}
	defer func() { _ = c.CloseNow() }() // the client has closed it already
	for {
		kind, message, err := c.Reader(r.Context())
		if err != nil {
			return
		}
		text, _ := io.ReadAll(message)
		if c.Write(r.Context(), kind, []byte(strings.ToUpper(string(text)))) != nil {
			return
		}
	}
}
