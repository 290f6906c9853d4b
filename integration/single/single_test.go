package single

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

func TestMain(m *testing.M) { harness.Main(m) }

// confWith returns a conf with more directives, at the top level and in http.
func confWith(top, inHTTP string) string {
	return fmt.Sprintf(`master_process off; worker_processes 3; %s
http {
    admin_listen {{admin}};
    shared_dict data 1m;
    cache main { shm data; ttl 1h; }
    server { listen {{addr}} reuseport; }
    %s
}`, top, inHTTP)
}

var (
	plainConf = confWith("", "")
	stateConf = strings.Replace(plainConf, "data 1m", "data 1m state=data.state", 1)
)

func newServer(t *testing.T, conf string) *harness.Server {
	t.Helper()
	return harness.New(t, harness.App(t, "lifecycle"), conf)
}

func start(t *testing.T, conf string) *harness.Server {
	t.Helper()
	s := newServer(t, conf)
	s.Start()
	return s
}

// holdRequest returns once a request is in its handler, where it stays until the file request.open exists.
func holdRequest(t *testing.T, s *harness.Server) *harness.PlainClient {
	t.Helper()
	client := harness.NewPlainClient(t, s.Addr)
	must.OK(t, client.Send(http.MethodGet, "/gate"))
	must.Eventually(t, "the handler", func() bool { return s.Exists("request.reached") })
	return client
}

func terminate(t *testing.T, s *harness.Server) {
	t.Helper()
	s.Signal(syscall.SIGTERM)
	must.Equal(t, s.Wait(), 0)
}

func TestTheFlagAndTheDirectiveEachServeFromOneProcess(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		conf string
		args []string
	}{
		"directive": {plainConf, []string{"run"}},
		"flag":      {strings.Replace(plainConf, "master_process off;", "", 1), []string{"run", "--single"}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newServer(t, c.conf)
			s.StartCommand(s.Command(c.args...))
			must.Say(t, s.Log(), "1, in this process", s.URL)
			must.Equal(t, len(s.Group()), 1)

			type identity struct{ PID, ID, Count int }
			var who identity
			must.OK(t, json.Unmarshal([]byte(s.Get("/who").Body), &who))
			must.Equal(t, who, identity{PID: s.PID, Count: 1})
			for range 2 {
				must.Equal(t, s.Get("/cache/a").Body, "a from load 1")
			}
			must.Equal(t, s.Get("/zone/data/loads").Body, "1")

			must.Equal(t, s.GetAdmin("/healthz").Status, http.StatusOK)
			must.Say(t, s.GetAdmin("/metrics").Body, "\nprong_http_requests_total 4\n", `prong_workers{state="serving"} 1`,
				`prong_cache_gets_total{cache="main",level="l1"} 1`, `prong_zone_up{zone="data"} 1`)
			terminate(t, s)
			must.Say(t, s.Log(), fmt.Sprint("exit hook of pid ", s.PID))
		})
	}
}

func TestAStopRefusesNewConnectionsAndFinishesTheOpenRequest(t *testing.T) {
	t.Parallel()
	s := start(t, plainConf)
	client := holdRequest(t, s)
	s.Signal(syscall.SIGINT)
	must.Eventually(t, "the listener to close", func() bool { return !harness.Listening(s.Addr) })
	must.Equal(t, s.GetAdmin("/healthz").Status, http.StatusServiceUnavailable)

	s.WriteFile("request.open", nil, 0o644)
	resp, err := client.Receive()
	must.OK(t, err)
	must.Equal(t, resp.Status, http.StatusOK) // so its context was still live
	must.Equal(t, s.Wait(), 0)
}

func TestALaterSignalDoesNotWaitForTheDrain(t *testing.T) {
	t.Parallel()
	s := start(t, confWith("worker_shutdown_timeout 1h;", ""))
	holdRequest(t, s)
	must.Eventually(t, "the exit", func() bool {
		s.Signal(syscall.SIGINT)
		return s.Exited()
	})
	must.Equal(t, s.Wait(), 0)
	must.Say(t, s.Log(), "drain=true", "drain=false")
}

func TestAFailedStartSaysWhy(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ conf, cause string }{
		{confWith("", "set setup fail;"), "the database is on fire"},
		{confWith("", "set setup panic;"), "the app is confused"},
		{confWith("error_log no/such/folder/error.log;", ""), "error_log"},
		{confWith("", "server other { listen unix:{{dir}}/prong.conf; }"), "a file that is not a socket is in the way"},
	} {
		must.Say(t, newServer(t, c.conf).FailToStart(), c.cause)
	}

	first := start(t, plainConf)
	second := newServer(t, strings.Replace(plainConf, "{{addr}}", first.Addr, 1))
	must.Say(t, second.FailToStart(), first.Addr, "address already in use")
}

func TestWhatNeedsAMasterIsNamedAtTheStart(t *testing.T) {
	t.Parallel()
	s := start(t, confWith("worker_max_memory 1g; worker_rlimit_nofile 512;", ""))
	for _, output := range []string{s.Log(), s.Run("check").Stderr} {
		must.Say(t, output, "worker_max_memory has no effect in one process", "worker_rlimit_nofile has no effect in one process")
	}
}

func TestOneProcessDoesNotServeAsRootAgainstTheConf(t *testing.T) {
	t.Parallel()
	if os.Geteuid() != 0 {
		t.Skip("only root could")
	}
	must.Say(t, newServer(t, confWith("user nobody;", "")).FailToStart(), `user "nobody" needs a master`)
}

func TestTLSAndTheAccessLogWork(t *testing.T) {
	t.Parallel()
	s := newServer(t, `master_process off;
http { server { listen {{addr}} ssl; ssl_certificate cert.pem; ssl_certificate_key key.pem; access_log access.log; } }`)
	roots := x509.NewCertPool()
	s.WriteCertificate("single", roots)
	s.Start()
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots}, DisableKeepAlives: true}}
	resp, err := harness.Fetch(client, http.MethodGet, "https://"+s.Addr+"/who", "")
	must.OK(t, err)
	must.Equal(t, resp.Status, http.StatusOK)
	terminate(t, s)
	must.Say(t, s.ReadFile("access.log"), "/who")
}

func TestAStateFileKeepsTheCacheThroughARestart(t *testing.T) {
	t.Parallel()
	s := start(t, stateConf)
	s.Get("/cache/a")
	must.Equal(t, s.Get("/cache/b").Body, "b from load 2")
	terminate(t, s)

	s.Start()
	must.Say(t, s.GetAdmin("/metrics").Body, `prong_zone_state_entries{zone="data",outcome="restored"} 3`)
	must.Equal(t, s.Get("/cache/b").Body, "b from load 2")
	must.Equal(t, s.Get("/cache/c").Body, "c from load 3")

	// The file was used up, so nothing older comes back after a crash.
	s.Signal(syscall.SIGKILL)
	s.Wait()
	s.Start()
	must.Equal(t, s.Get("/cache/b").Body, "b from load 1")
}

func TestNoStateIsSavedWhileAHandlerCouldStillWrite(t *testing.T) {
	t.Parallel()
	s := start(t, strings.Replace(stateConf, "http {", "worker_shutdown_timeout 50ms; http {", 1))
	s.Get("/cache/a")
	holdRequest(t, s)
	s.Signal(syscall.SIGTERM)
	must.Equal(t, s.Wait(), 1) // the loader counts in the dictionary
	must.Say(t, s.Log(), "keys are lost: handlers or timers may still be running")
	must.Equal(t, s.Exists("data.state"), false)
}
