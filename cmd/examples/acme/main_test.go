//go:build linux && !prong_portable

package main

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

const day = 24 * 60 * 60

func TestMain(m *testing.M) { harness.Main(m) }

// A visit is one request on a new connection, which stays open until hangUp.
type visit struct {
	body   string // which names the worker
	leaf   *x509.Certificate
	hangUp func()
}

func (v visit) serial() string { return v.leaf.SerialNumber.Text(16) }

func visitAs(name string, s *harness.Server, ca *pebble) (v visit, err error) {
	// The chain is checked as of its own start, since one that lasts seconds may expire on a busy machine.
	verify := func(state tls.ConnectionState) error {
		v.leaf = state.PeerCertificates[0]
		between := x509.NewCertPool()
		for _, cert := range state.PeerCertificates[1:] {
			between.AddCert(cert)
		}
		_, err := v.leaf.Verify(x509.VerifyOptions{DNSName: name, Roots: ca.roots, Intermediates: between, CurrentTime: v.leaf.NotBefore})
		return err
	}
	transport := &http.Transport{TLSClientConfig: &tls.Config{ServerName: name, InsecureSkipVerify: true, VerifyConnection: verify}}
	v.hangUp = transport.CloseIdleConnections
	got, err := harness.Fetch(&http.Client{Transport: transport, Timeout: must.Patience}, "GET", "https://"+s.Addr, "")
	if err == nil && got.Status != http.StatusOK {
		err = fmt.Errorf("got %+v", got)
	}
	v.body = got.Body
	return v, err
}

// awaitServed waits until so many workers have each shown the CA's nth certificate.
func awaitServed(t *testing.T, s *harness.Server, ca *pebble, n, workers int) (leaf *x509.Certificate) {
	t.Helper()
	serial, seen := ca.serial(n), map[string]bool{}
	var open []visit // so that new connections go to the other workers
	must.Eventually(t, "serial "+serial+" on every worker", func() bool {
		v, err := visitAs("a.test", s, ca)
		open = append(open, v)
		if err == nil && v.serial() == serial {
			seen[v.body], leaf = true, v.leaf
		}
		return len(seen) == workers
	})
	for _, v := range open {
		v.hangUp()
	}
	return leaf
}

var orderingLine = regexp.MustCompile(`getting a certificate.* pid=(\d+)`)

// orderer waits for the nth attempt at a certificate, and returns the worker that makes it.
func orderer(t *testing.T, s *harness.Server, n int) int {
	t.Helper()
	var found [][]string
	must.Eventually(t, fmt.Sprint("attempt ", n), func() bool {
		found = orderingLine.FindAllStringSubmatch(s.Log(), -1)
		return len(found) >= n
	})
	pid, err := strconv.Atoi(found[n-1][1])
	must.OK(t, err)
	return pid
}

func folderOf(t *testing.T, s *harness.Server) folder {
	t.Helper()
	found, err := filepath.Glob(filepath.Join(s.Dir, "certificates", "*"))
	must.OK(t, err)
	must.Equal(t, len(found), 1)
	return folder(found[0])
}

func checkOwnerOnly(t *testing.T, s *harness.Server) {
	t.Helper()
	must.OK(t, filepath.Walk(filepath.Join(s.Dir, "certificates"), func(path string, info fs.FileInfo, err error) error {
		if err == nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("%s has the mode %v", path, info.Mode())
		}
		return err
	}))
}

func TestOneOrderOutlivesItsWorkers(t *testing.T) {
	harness.Long(t, "waits for a CA, and for workers to take over")
	t.Parallel()
	s, ca := newExample(t, day, "a.test")
	challenges, finalizes, downloads := ca.hold(challengePath), ca.hold(finalizePath), ca.hold(downloadPath)
	s.Start()

	t.Log("other workers answer the challenge, and the one that ordered dies")
	held, pid := must.Receive(t, challenges), orderer(t, s, 1)
	checkOwnerOnly(t, s)
	s.PauseWorker(pid)
	held.send()
	ca.WaitLog("set VALID")
	s.SignalWorker(pid, syscall.SIGKILL)

	t.Log("the next dies when the certificate has been issued")
	must.Receive(t, finalizes).send()
	ca.serial(1)
	s.SignalWorker(orderer(t, s, 2), syscall.SIGKILL)

	t.Log("the third is replaced by a reload, and the fourth stopped, as they fetch it")
	must.Receive(t, downloads)
	s.MustRun("reload")
	must.Receive(t, downloads)
	s.Stop()
	if log := s.Log(); strings.Count(log, "gave way to the drain") != 2 {
		t.Errorf("a stopping worker waited for the CA:\n%s", log)
	}
	ca.open(downloadPath)
	s.Start()
	awaitServed(t, s, ca, 1, 4)
	ca.made(1, 1, 1)

	t.Log("a name is ordered when the conf has it, and not when a client asks for it")
	ca.open(challengePath)
	ca.open(finalizePath)
	_, err := visitAs("stranger.test", s, ca)
	must.Say(t, fmt.Sprint(err), "valid for a.test, not stranger.test")
	s.WriteConf(exampleConf(t, "a.test B.test"))
	s.MustRun("reload")
	leaf := awaitServed(t, s, ca, 2, 4)
	must.Equal(t, fmt.Sprint(slices.Sorted(slices.Values(leaf.DNSNames))), "[a.test b.test]")
	s.Stop()
	ca.made(1, 2, 2)
	checkOwnerOnly(t, s)
	left, err := os.ReadDir(string(folderOf(t, s)))
	must.OK(t, err)
	must.Equal(t, fmt.Sprint(left), "[- account.key - certificate.pem]")
}

func TestEveryWorkerServesTheRenewalAndNoRequestFails(t *testing.T) {
	harness.Long(t, "waits for a certificate to age")
	t.Parallel()
	s, ca := newExample(t, 13, "a.test")
	s.Start()
	ca.serial(1)
	orders := ca.hold(newOrderPath)
	first := awaitServed(t, s, ca, 1, 4)
	due := first.NotAfter.Add(-first.NotAfter.Sub(first.NotBefore) / 3)
	unchanged := func() {
		t.Helper()
		v, err := visitAs("a.test", s, ca)
		must.OK(t, err)
		v.hangUp()
		must.Equal(t, v.serial(), ca.serial(1))
	}

	t.Log("a killed worker, a restart, a reload and an upgrade keep the certificate")
	pid := s.Workers()[0]
	s.SignalWorker(pid, syscall.SIGKILL)
	s.AwaitWorkers(4, pid)
	awaitServed(t, s, ca, 1, 4)
	s.Stop()
	s.Start()
	unchanged()

	var load sync.WaitGroup
	done := make(chan struct{})
	stopLoad := sync.OnceFunc(func() { close(done); load.Wait() })
	defer stopLoad()
	serials := map[string]int{}
	load.Go(func() {
		for last := false; !last; {
			select {
			case <-done:
				last = true
			case <-time.After(10 * time.Millisecond):
			}
			v, err := visitAs("a.test", s, ca)
			if err != nil {
				t.Errorf("a request failed: %v", err)
				return
			}
			v.hangUp()
			serials[v.serial()]++
		}
	})
	for _, verb := range []string{"reload", "upgrade"} {
		old := s.Workers()
		s.MustRun(verb)
		s.AwaitWorkers(4, old...)
		unchanged()
	}

	t.Log("the next order comes when it is due, and needs no reload")
	workers := s.Workers()
	// On a slow machine, workers that have since gone may have left requests here. Passing those does nothing.
	must.Eventually(t, "the renewal", func() bool {
		select {
		case held := <-orders:
			if now := time.Now(); now.Before(due) {
				t.Fatalf("an order came %v early", due.Sub(now))
			}
			held.pass()
		default:
		}
		return strings.Count(ca.Log(), "Added order") > 1
	})
	awaitServed(t, s, ca, 2, 4)
	stopLoad()
	if len(serials) != 2 {
		t.Errorf("the load saw the serials %v, want two", serials)
	}
	must.Equal(t, fmt.Sprint(s.Workers()), fmt.Sprint(workers))
	ca.made(1, 2, 2)
}

func TestOneProcessRecoversFromAFailedOrder(t *testing.T) {
	harness.Long(t, "waits for a CA")
	t.Parallel()
	s, ca := newExample(t, day, "a.test")
	start := func() { s.StartCommand(s.Command("run", "--single")) }
	mend, accounts := ca.breakDNS("a.test"), ca.hold(accountPath)
	start()

	t.Log("a bad nonce is no failure, but a failed challenge is")
	held := must.Receive(t, accounts)
	ca.open(accountPath)
	held.send() // which uses the nonce up
	held.pass()
	s.WaitLog("next try in 2m0s")
	must.Say(t, s.Log(), "authorization error for a.test")
	ca.made(1, 1, 0)
	_, err := visitAs("a.test", s, ca)
	must.Say(t, fmt.Sprint(err), "remote error: tls")

	t.Log("an order that the CA has forgotten is replaced")
	files := folderOf(t, s)
	p, err := files.progress()
	must.OK(t, err)
	p.OrderURL, p.NextTry = p.OrderURL+"x", time.Now()
	must.OK(t, files.saveProgress(p))
	s.WaitLog("next try in 4m0s")
	ca.made(1, 2, 0)

	t.Log("so is one that has failed")
	mend()
	endWait(t, files)
	awaitServed(t, s, ca, 1, 1)
	s.Stop()
	start()
	awaitServed(t, s, ca, 1, 1)
	ca.made(1, 3, 1)
}

func TestTheCAAndANameMustBeGiven(t *testing.T) {
	t.Parallel()
	bin := harness.Build(t, "cmd/examples/acme")
	// With no name there is nothing to order, whichever check fails.
	must.Say(t, harness.New(t, bin, exampleConf(t, ""), "ACME_CA=").FailToStart(), "acme_ca must be the https URL")
	must.Say(t, harness.New(t, bin, exampleConf(t, ""), "ACME_CA=https://"+harness.FreeAddr(t)).FailToStart(), "acme_names must have")
}
