//go:build linux && !prong_portable

package main

import (
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/coder/websocket"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

func TestAWebSocketPassesTheStockProxyAndOutlivesAReload(t *testing.T) {
	upstream := httptest.NewTLSServer(http.HandlerFunc(shout))
	defer upstream.Close()
	s := harness.New(t, harness.Build(t, "cmd/prong"),
		"worker_processes 4; http { shared_dict d 1m; cache main { shm d; } set upstream "+upstream.URL+"; server { listen {{addr}}; } }")
	s.Env = append(s.Env, "SSL_CERT_FILE="+s.WriteFile("roots.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: upstream.Certificate().Raw}), 0o644))
	s.Start()

	// The upstream compares Origin with Host, as for a browser.
	c, _, err := websocket.Dial(t.Context(), s.URL, &websocket.DialOptions{HTTPHeader: http.Header{"Origin": {s.URL}}}) //nolint:bodyclose // the body is the WebSocket
	must.OK(t, err)
	echo := func(text string) {
		must.OK(t, c.Write(t.Context(), websocket.MessageText, []byte(text)))
		_, answer, err := c.Read(t.Context())
		must.OK(t, err)
		must.Equal(t, string(answer), strings.ToUpper(text))
	}
	echo("before")
	reloaded := make(chan error, 1)
	go func() { reloaded <- s.Tell(control.Reload) }()
	for len(reloaded) == 0 { // a tunnel that fell silent would be closed
		echo("during")
	}
	must.OK(t, <-reloaded)
	echo(strings.Repeat("after", 6000))
	must.OK(t, c.Close(websocket.StatusNormalClosure, ""))
	s.Stop()
}
