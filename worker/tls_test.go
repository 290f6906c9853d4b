package worker_test

import (
	"crypto/tls"
	"encoding/hex"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker"
	"github.com/prong/prong/worker/workertest"
)

func TestAnAppWithTLSAndSecretsStartsInATest(t *testing.T) {
	for _, conf := range []string{"", "http { server { listen 443 ssl; } }"} {
		var inSetup []byte
		app := workertest.Start(t, conf, func(w *worker.Worker) (err error) {
			w.ConfigureTLS(func(*tls.Config) { t.Error("it was called with no TLS to configure") })
			inSetup, err = w.Secret("a", 32)
			return err
		})
		must.Equal(t, app.Get("/").Status, 404)
		later, err := app.Worker.Secret("a", 32)
		must.OK(t, err)
		must.Equal(t, hex.EncodeToString(later), hex.EncodeToString(inSetup))
	}
}

func TestConfigureTLSNeedsAFunctionAndAServer(t *testing.T) {
	must.Say(t, failureOf(t, "", func(w *worker.Worker) error { w.ConfigureTLS(nil); return nil }), "ConfigureTLS: the function is nil")
	must.Say(t, failureOf(t, "http { server a { listen 443 ssl; } }", func(w *worker.Worker) error {
		w.ConfigureTLS(func(*tls.Config) {})
		return nil
	}), "every server of the conf has a name")
}
