package worker_test

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/workertest"
)

func TestAnAppsOwnServerRunsOnAListener(t *testing.T) {
	var log bytes.Buffer
	t.Run("the app", func(t *testing.T) {
		var addr string
		app := workertest.Start(logKeeper{t, &log}, "http { server own { listen 1; } }", func(w *worker.Worker) error {
			s, err := w.Server("own")
			if err != nil {
				return err
			}
			l, err := s.Listener()
			if err != nil {
				return err
			}
			addr = l.Addr().String()
			own := &http.Server{Handler: http.HandlerFunc(func(rw http.ResponseWriter, _ *http.Request) { fmt.Fprint(rw, "mine") })}
			w.Go(func(context.Context) error { return own.Serve(l) })
			w.Go(func(ctx context.Context) error { <-w.Draining(); return own.Shutdown(ctx) })
			return nil
		}).Server("own")
		must.Equal(t, app.URL, "http://"+addr)
		must.Equal(t, app.Get("/").Body, "mine")
	})
	must.Equal(t, log.String(), "")
}
