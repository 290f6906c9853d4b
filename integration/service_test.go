//go:build linux && !prong_portable

package integration

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
)

// A service runs testdata/app/service.go, with its built-in conf of four workers.
type service struct {
	*harness.Server
	t     *testing.T
	built string
}

func newService(t *testing.T) *service {
	t.Helper()
	s := &service{t: t, built: harness.App(t, "service")}
	s.Server = harness.New(t, s.built, "")
	s.Env = append(s.Env, "ADDR="+s.Addr)
	s.Bin = filepath.Join(s.Dir, "app")
	must.OK(t, os.Symlink(s.built, s.Bin))
	must.OK(t, os.Remove(s.Conf))
	return s
}

// command names no conf, since -c is the app's.
func (s *service) command(args ...string) *exec.Cmd {
	cmd := s.Command()
	cmd.Args = append(cmd.Args[:1], args...)
	return cmd
}

// verb runs the binary as built, whatever has been deployed.
func (s *service) verb(args ...string) harness.Result {
	cmd := s.command(args...)
	cmd.Path = s.built
	return harness.Run(s.t, cmd)
}

func (s *service) mustVerb(args ...string) string {
	s.t.Helper()
	r := s.verb(args...)
	if r.Code != 0 {
		s.t.Fatalf("%q: status %d\n%s", args, r.Code, r.Stderr)
	}
	return r.Stdout
}

func (s *service) deploy(edition string) {
	s.WriteFile("app", []byte(must.Read(s.t, s.built)+"\nedition "+edition), 0o755)
}

// agreed returns what every worker answers for path.
func (s *service) agreed(path string) string {
	s.t.Helper()
	answers := map[string]string{}
	workers := s.Workers()
	must.Eventually(s.t, "an answer from each worker", func() bool {
		r := s.Get(path)
		answers[r.Header.Get("X-Worker")] = r.Body
		return len(answers) == len(workers)
	})
	for _, body := range answers {
		must.Equal(s.t, body, answers[fmt.Sprint(workers[0])])
	}
	return answers[fmt.Sprint(workers[0])]
}

// hold starts a verb that has used the cache, and uses it again when the file hold.open exists.
func (s *service) hold() *harness.Process {
	p := harness.Spawn(s.t, s.command("hold", "key"))
	p.WaitLog("holding")
	return p
}

var serviceFlags = []string{"-dsn=prod \xff", "-c", "app.ini", "-tag", "a", "--tag=b", "-verbose"}

const serviceSettings = `dsn="prod \xff" c="app.ini" verbose=true tags=["a" "b"] parsed=true`

// mustKeepItsWays checks the workers' flags, and that a verb has all that they have.
func (s *service) mustKeepItsWays(edition string) {
	s.t.Helper()
	settings := fmt.Sprintf("%s edition=%q", serviceSettings, edition)
	must.Equal(s.t, s.agreed("/settings"), settings)
	must.Equal(s.t, s.mustVerb("show", "settings"), settings)
	must.Equal(s.t, s.mustVerb("show", "key"), s.agreed("/key"))

	id := fmt.Sprint("user", len(s.Log()))
	revoked, kept := s.agreed("/session/"+id), s.agreed("/session/other")
	s.mustVerb("revoke", id)
	if s.agreed("/session/"+id) == revoked {
		s.t.Error("the revoked session is still served")
	}
	must.Equal(s.t, s.agreed("/session/other"), kept)
	must.Eventually(s.t, "the verb's event in each worker", func() bool {
		return strings.Count(s.Log(), "heard of "+id+`"`) == len(s.Workers())
	})
}

func TestFlagsVerbsAndTheBuiltinConfLastThroughAReloadAnUpgradeAndAKill(t *testing.T) {
	t.Parallel()
	s := newService(t)
	s.Env = nil // so that the conf has its address from the flag
	s.StartCommand(s.command(append([]string{"run", "-listen", s.Addr}, serviceFlags...)...))
	workers := s.AwaitWorkers(4)
	s.mustKeepItsWays("")
	must.Say(t, s.mustVerb("show", "settings", "-tag=c", "-verbose=false"), `dsn="prod \xff" c="app.ini" verbose=false tags=["c"]`)

	s.deploy("chatty")
	s.Signal(syscall.SIGHUP)
	workers = s.AwaitWorkers(4, workers...)
	s.mustKeepItsWays("chatty")

	s.deploy("third")
	s.mustVerb("upgrade")
	workers = s.AwaitWorkers(4, workers...)
	s.mustKeepItsWays("third")
	must.Equal(t, s.Status().Generation, 3)

	s.deploy("not yet reloaded")
	s.SignalWorker(workers[2], syscall.SIGKILL)
	s.AwaitWorkers(4, workers[2])
	s.mustKeepItsWays("third")
}

func TestFlagsVerbsAndTheBuiltinConfWorkInOneProcess(t *testing.T) {
	t.Parallel()
	s := newService(t)
	s.StartCommand(s.command(append([]string{"run", "--single"}, serviceFlags...)...))
	s.mustKeepItsWays("")
}

func TestABinaryThatLacksAFlagOrAGoodBuiltinConfIsNotDeployed(t *testing.T) {
	t.Parallel()
	s := newService(t)
	s.StartCommand(s.command(append(serviceFlags, "run")...))
	workers := s.AwaitWorkers(4)
	for edition, cause := range map[string]string{"terse": "unknown flag: -verbose", "broken": `"nonsense"`} {
		s.deploy(edition)
		harness.Refused(t, s.verb("reload"), cause)
		harness.Refused(t, s.verb("upgrade"), cause)
	}
	s.WriteFile("app", []byte(must.Read(t, harness.Tool(t, "false"))), 0o755)
	harness.Refused(t, s.verb("reload"), "does not tell its built-in conf", "is it a prong app?")
	must.Equal(t, fmt.Sprint(s.AwaitWorkers(4)), fmt.Sprint(workers))

	// A reload that joins one whose binary is stuck gets the binary that is on disk by then.
	s.deploy("stuck")
	s.Signal(syscall.SIGHUP)
	must.Eventually(t, "the stuck binary", func() bool { return s.Exists("main.reached") })
	s.deploy("good")
	s.mustVerb("reload")
	s.AwaitWorkers(4, workers...)
	must.Say(t, s.agreed("/settings"), `edition="good"`)

	must.OK(t, os.Remove(filepath.Join(s.Dir, "main.reached")))
	s.deploy("stuck")
	s.Signal(syscall.SIGHUP)
	must.Eventually(t, "the stuck binary", func() bool { return s.Exists("main.reached") })
	s.mustVerb("stop")
	must.Equal(t, s.Wait(), 0)
}

func TestABinaryThatNeverTellsItsBuiltinConfFailsItsReload(t *testing.T) {
	t.Parallel()
	harness.Long(t, "waits for worker_timeout")
	s := newService(t)
	s.Env = append(s.Env, "MORE_CONF=worker_timeout 5s;")
	s.StartCommand(s.command("run"))
	s.deploy("stuck")
	harness.Refused(t, s.verb("reload"), "does not tell its built-in conf: no answer within 5s")
}

func TestANewBinaryIsAskedForItsBuiltinConfAsTheWorkersUser(t *testing.T) {
	t.Parallel()
	if os.Geteuid() != 0 {
		t.Skip("only root can change its user")
	}
	s := newService(t)
	s.Env = append(s.Env, "MORE_CONF=user 54321 54322;")
	s.StartCommand(s.command("run"))
	s.deploy("whoami")
	harness.Refused(t, s.verb("reload"), "does not tell its built-in conf", "uid 54321")
}

func TestAVerbsWriteReachesTheZoneOfAReloadUnderWay(t *testing.T) {
	t.Parallel()
	const conf = "worker_processes 1; http { %s cache main { shm data; } server { listen {{addr}}; } }"
	s := newService(t)
	s.WriteConf(fmt.Sprintf(conf, "shared_dict data 1m;"))
	s.StartCommand(s.command("run"))
	old := s.Workers()
	s.WriteConf(fmt.Sprintf(conf, "shared_dict data 2m; set edition warming;"))
	s.Signal(syscall.SIGHUP)
	must.Eventually(t, "the new worker's setup", func() bool { return s.Exists("setup.reached") })
	s.mustVerb("revoke", "revoked")
	s.WriteFile("setup.open", nil, 0o644)
	s.AwaitWorkers(1, old...)
	must.Equal(t, s.Get("/session/kept").Body, "warm")
	must.Match(t, s.Get("/session/revoked").Body, `^\d+$`)
}

func TestOnceInAVerbNeverRunsBesideItself(t *testing.T) {
	t.Parallel()
	s := newService(t)
	s.StartCommand(s.command("run"))
	first := harness.Spawn(t, s.command("show", "slow-once"))
	first.WaitLog("migrating")
	second := harness.Spawn(t, s.command("show", "slow-once"))
	second.WaitLog("asking")
	second.Signal(syscall.SIGINT)
	must.Equal(t, second.Wait(), 1)
	must.Equal(t, strings.Contains(second.Log(), "migrating"), false)
	s.WriteFile("once.open", nil, 0o644)
	must.Equal(t, first.Wait(), 0)
}

func TestAVerbWithNoServerHasOnlyWhatNeedsNone(t *testing.T) {
	t.Parallel()
	s := newService(t)
	must.Say(t, s.mustVerb("show", "settings", "-dsn=prod"), `dsn="prod" c="" verbose=false`)
	must.Equal(t, s.mustVerb("show", "args", "--", "-1"), `["args" "-1"] ["args" "-1"]`)
	must.Equal(t, s.mustVerb("show", "once"), "migrated")
	must.Say(t, s.verb("show", "once").Stderr, "the app's flags have their defaults")
	for line, call := range map[string]string{"revoke 1": "Cache", "show zone": "Zone", "show key": "Secret", "show events": "Events"} {
		r := s.verb(strings.Fields(line + " -dsn=prod")...)
		harness.Refused(t, r, call+" needs the server: no server is running")
		must.Equal(t, strings.Count(r.Stderr, "\n"), 1)
	}
	harness.Refused(t, s.verb("show", "failure"), "the mail was not sent")
	harness.Refused(t, s.verb("show", "mistake"), "the function is nil")

	s.WriteConf("http { set edition on-disk; }")
	must.Say(t, s.mustVerb("show", "settings"), `edition="on-disk"`)
	s.WriteConf("http { set edition ${ADDR}; }")
	must.Say(t, s.mustVerb("show", "settings", "-listen=from-a-flag"), `edition="from-a-flag"`)
	s.WriteConf("http { set edition ${UNSET}; }")
	for _, thing := range []string{"settings", "server"} {
		harness.Refused(t, s.verb("show", thing), "no server is running, and the conf cannot be read", "UNSET")
	}
	must.Equal(t, s.mustVerb("show", "once"), "migrated")
}

func TestAnInterruptedVerbKeepsItsOwnError(t *testing.T) {
	t.Parallel()
	verb := harness.Spawn(t, newService(t).command("show", "rollback"))
	verb.WaitLog("working")
	verb.Signal(syscall.SIGTERM)
	must.Equal(t, verb.Wait(), 1)
	must.Say(t, verb.Log(), "terminated", "the rollback failed")
}

func TestAVerbNamesTheFunctionOfGoThatKeepsItWaiting(t *testing.T) {
	t.Parallel()
	s := newService(t)
	s.WriteConf("worker_shutdown_timeout 1ms;") // which does not hold for a verb
	verb := harness.Spawn(t, s.command("show", "endless"))
	verb.WaitLog(`waiting for a call of w.Go" func=main.awaitEnd`)
	verb.Signal(syscall.SIGINT)
	must.Equal(t, verb.Wait(), 1)
	must.Say(t, verb.Log(), "cut a call of w.Go short")
}

func TestTheStatusHidesTheValuesOfTheAppsFlags(t *testing.T) {
	t.Parallel()
	s := newService(t)
	s.StartCommand(s.command("run", "-dsn=postgres://app:swordfish@db/shop"))
	s.deploy("offline")
	harness.Refused(t, s.verb("reload"), "swordfish")
	must.Match(t, s.Status().Health.FailedReload.Cause, `cannot reach \*\*\*$`)
}

func TestAVerbSaysSoIfItsWritesMayNotHaveReachedTheServer(t *testing.T) {
	t.Parallel()
	conf := "worker_processes 1; http { shared_dict data 1m; cache main { shm data; } server { listen {{addr}}; } }"
	s := newService(t)
	s.WriteConf(conf)
	s.StartCommand(s.command("run"))
	mustEnd := func(verb *harness.Process, status int, phrases ...string) {
		t.Helper()
		must.Equal(t, verb.Wait(), status)
		must.Say(t, verb.Log(), phrases...)
	}

	verb := s.hold()
	verb.Signal(syscall.SIGINT)
	mustEnd(verb, 1, "interrupt")

	verb = s.hold()
	s.WriteConf(strings.Replace(conf, "1m", "2m", 1))
	s.mustVerb("reload")
	mustEnd(verb, 1, "a reload has given the server other zones meanwhile")

	verb = s.hold()
	s.mustVerb("upgrade")
	session := s.Get("/session/key").Body
	open := s.WriteFile("hold.open", nil, 0o644)
	mustEnd(verb, 0)
	must.Equal(t, s.Get("/session/key").Body != session, true)
	must.OK(t, os.Remove(open))

	verb = s.hold()
	s.mustVerb("stop")
	s.StartCommand(s.command("run"))
	s.WriteFile("hold.open", nil, 0o644)
	mustEnd(verb, 1, "the server was restarted meanwhile")
}

func TestClusterCarriesTheWritesOfAnAppsVerb(t *testing.T) {
	t.Parallel()
	for _, remote := range []string{"", "remote on;"} {
		redis, f := redistest.Start(t), newFleet(t)
		url := redistest.Patient(redis.URL) + " name=shop"
		writer := f.addApp(harness.App(t, "fleet"), url, remote)
		f.addApp(harness.App(t, "fleet"), url, remote)
		f.awaitConnected()
		f.awaitAgreement("key")
		f.change("key")
		writer.MustRun("revoke", "key")
		must.Equal(t, f.agrees(writer, "key"), true)
		f.awaitAgreement("key")
	}
}
