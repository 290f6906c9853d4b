package main

import (
	"crypto/tls"
	"fmt"
	"os"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/worker"
)

// setupKeys says which worker answers, and its secrets. With the file app.tls it supplies the certificate,
// and its TLS clock is ahead by the duration in the file clock. With the file longer, a secret has another size.
func setupKeys(w *worker.Worker) error {
	size := 32
	if exists("longer") {
		size = 64
	}
	early, err := w.Secret("early", size)
	if err != nil {
		return err
	}
	handle(w, "/", func(ctx *fasthttp.RequestCtx) error {
		late, err := w.Secret("late", 16)
		fmt.Fprintf(ctx, "%d %x %x", os.Getpid(), early, late)
		return err
	})
	if !exists("app.tls") {
		return nil
	}
	w.ConfigureTLS(func(c *tls.Config) {
		c.NextProtos = append(c.NextProtos, "acme-tls/1")
		c.Time = func() time.Time {
			text, _ := os.ReadFile("clock")
			ahead, _ := time.ParseDuration(string(text))
			return time.Now().Add(ahead)
		}
	})
	w.ConfigureTLS(func(c *tls.Config) {
		w.Log().Info("configuring TLS", "offers", fmt.Sprint(c.NextProtos))
		c.GetCertificate = func(hello *tls.ClientHelloInfo) (*tls.Certificate, error) {
			switch hello.ServerName {
			case "slow.test":
				passGate("hello")
			case "unknown.test":
				return nil, fmt.Errorf("nothing for %s", hello.Conn.RemoteAddr())
			}
			certificate, err := tls.LoadX509KeyPair("cert.pem", "key.pem")
			return &certificate, err
		}
	})
	return nil
}
