package single

import (
	"crypto/tls"
	"crypto/x509"
	"net/http"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

func TestSecretsTheAppsCertificateAndTicketsWork(t *testing.T) {
	t.Parallel()
	s := harness.New(t, harness.App(t, "keys"), "master_process off; http { server { listen {{addr}} ssl; } }")
	roots := x509.NewCertPool()
	s.WriteCertificate("single", roots)
	s.WriteFile("app.tls", nil, 0o644)
	s.Start()
	var resumed bool
	client := &http.Client{Transport: &http.Transport{DisableKeepAlives: true, TLSClientConfig: &tls.Config{
		RootCAs: roots, ClientSessionCache: tls.NewLRUClientSessionCache(1),
		VerifyConnection: func(state tls.ConnectionState) error { resumed = state.DidResume; return nil },
	}}}
	first, err := harness.Fetch(client, http.MethodGet, "https://"+s.Addr, "")
	must.OK(t, err)
	must.Match(t, first.Body, `^\d+ [0-9a-f]{64} [0-9a-f]{32}$`)
	second, err := harness.Fetch(client, http.MethodGet, "https://"+s.Addr, "")
	must.OK(t, err)
	must.Equal(t, second.Body, first.Body)
	must.Equal(t, resumed, true)
}
