// Acme serves HTTPS with one certificate for all its workers, which it gets and renews by ACME.
// One worker at a time talks to the CA, in a job. The workers share the results as files, so any
// of them can answer the CA's challenge, and no client's handshake ever causes an order.
// It is a module of its own, so that prong's users do not depend on golang.org/x/crypto.
//
//	cd cmd/examples/acme
//	export ACME_CA=https://ca.example/directory ACME_NAMES='example.com www.example.com'
//	LISTEN=443 go run . run -c prong.conf
//
// The CA must reach this server on port 443 of each name. Naming a CA accepts its terms of service.
package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/valyala/fasthttp"
	"golang.org/x/crypto/acme"

	"github.com/prong/prong/cmd"
	"github.com/prong/prong/worker"
)

func main() { cmd.Main(setup) }

func setup(w *worker.Worker) error {
	w.Handle("GET /", func(ctx *fasthttp.RequestCtx) { fmt.Fprintln(ctx, "hello from worker", w.ID()) })
	return useACME(w, w.Var("acme_ca"), strings.Fields(strings.ToLower(w.Var("acme_names"))))
}

func useACME(w *worker.Worker, ca string, names []string) error {
	if !strings.HasPrefix(ca, "https://") { // the library would take "" for Let's Encrypt
		return fmt.Errorf("acme_ca must be the https URL of a CA's directory, not %q", ca)
	}
	if len(names) == 0 {
		return errors.New("acme_names must have a host name")
	}
	// Each CA has its own folder, so that a test CA's certificate is not kept after a move to a real one.
	files := folder(filepath.Join(w.Path("certificates"), url.QueryEscape(strings.TrimPrefix(ca, "https://"))))
	if err := os.MkdirAll(string(files), 0o700); err != nil {
		return err
	}

	var current atomic.Pointer[tls.Certificate]
	load := func(context.Context) error {
		cert, err := files.certificate(certFile)
		if cert != nil {
			current.Store(cert)
		}
		return err
	}
	w.Every(time.Second, load)

	r := renewer{ca: ca, names: names, files: files, log: w.Log()}
	w.EveryOnOne("acme", time.Second, func(ctx context.Context) error {
		ctx, cancel := context.WithTimeout(ctx, 5*time.Minute)
		defer cancel()
		go func() { // a worker that is stopping leaves its order to the next
			select {
			case <-w.Draining():
				cancel()
			case <-ctx.Done():
			}
		}()
		return r.renewIfDue(ctx)
	})

	w.ConfigureTLS(func(c *tls.Config) {
		c.NextProtos = append(c.NextProtos, acme.ALPNProto)
		c.GetCertificate = func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
			if slices.Equal(hello.SupportedProtos, []string{acme.ALPNProto}) && slices.Contains(names, hello.ServerName) {
				return files.certificate(challengeFile(hello.ServerName))
			}
			return current.Load(), nil // nil, until the first order is done, fails the handshake
		}
	})
	return load(w.Context())
}
