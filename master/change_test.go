//go:build linux && !prong_portable

package master

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/zone"
)

// twoSockets is twoWorkers with a second address.
var twoSockets = strings.Replace(twoWorkers, "listen", "listen unix:b.sock; listen", 1)

// switchingRig returns a master that has committed a change, and waits for the old workers to stop accepting.
func switchingRig(t *testing.T) (r *rig, reload asker, old []*child) {
	r, old = servingRig(t)
	reload = r.ask(control.Reload)
	say(workermsg.Ready, r.launched(2)...)
	expect(workermsg.Drain, old...)
	return r, reload, old
}

// mustBeUnchanged checks that a failed change has left the first generation as it was.
func mustBeUnchanged(r *rig, old []*child) {
	r.t.Helper()
	expectNothing(old...)
	r.forksNoMore()
	s := r.status()
	must.Equal(r.t, fmt.Sprint(s.Generation, len(s.Workers), s.Reloads, s.FailedReloads), "1 2 0 1")
	must.Equal(r.t, r.listens("a.sock"), true)
	must.Equal(r.t, r.listens("b.sock"), false)
}

func TestAStartServesOnlyOnceEveryWorkerIsReady(t *testing.T) {
	r := startingRig(t, twoWorkers)
	workers := r.launched(2)
	say(workermsg.Ready, workers[0])
	expectNothing(workers...)
	must.Equal(t, r.status().Health.State, metrics.Starting)

	say(workermsg.Ready, workers[1])
	expect(workermsg.Accept, workers...)
	must.Equal(t, r.status().Health.State, metrics.Serving)
	must.Say(t, r.banner.String(), "is ready", fmt.Sprintf("2 (pid %d %d)", workers[0].pid, workers[1].pid))
}

func TestAStartThatFailsEndsTheMasterWithTheCause(t *testing.T) {
	r := startingRig(t, twoWorkers)
	workers := r.launched(2)
	workers[0].fail("no database")
	must.Equal(t, must.Receive(t, workers[1].signals), unix.SIGTERM)
	workers[1].exit(0)
	must.Equal(t, fmt.Sprint(must.Receive(t, r.ended)), "worker 0: no database")
	must.Equal(t, r.listens("a.sock"), false)
	must.Equal(t, r.banner.String(), "")
}

func TestAReloadHasTheNewAcceptBeforeTheOldDrain(t *testing.T) {
	r, old := servingRig(t)
	reload := r.ask(control.Reload)
	fresh := r.launched(2)
	say(workermsg.Ready, fresh[0])
	expectNothing(slices.Concat(old, fresh)...)

	order := watchOrder(t, slices.Concat(old, fresh)...)
	say(workermsg.Ready, fresh[1])
	must.Equal(t, slices.Equal(order(), slices.Concat(fresh, old)), true)
	expect(workermsg.Accept, fresh...)
	expect(workermsg.Drain, old...)

	say(workermsg.Draining, old[0])
	reload.stillWaits() // a connection could still reach the other
	say(workermsg.Draining, old[1])
	answer := reload.answer() // though neither has exited
	must.Equal(t, answer.Error, "")
	must.Equal(t, answer.Generation, 2)

	old[0].exit(0)
	old[1].exit(0)
	r.await("the old generation's release", func() bool { return len(r.m.generations) == 1 })
	r.forksNoMore()
}

func TestAReloadSharesWhatBothConfsNameAndClosesTheRest(t *testing.T) {
	r := startingRig(t, twoSockets)
	say(workermsg.Ready, r.launched(2)...)
	socket, err := os.Stat(filepath.Join(r.dir, "a.sock"))
	must.OK(t, err)
	var data *zone.Zone
	r.onLoop(func() { data = r.m.current.zone("data") })

	r.writeConf(twoWorkers)
	r.ask(control.Reload)
	fresh := r.launched(2)
	must.Equal(t, r.listens("b.sock"), true)
	say(workermsg.Ready, fresh...)
	must.Equal(t, r.listens("b.sock"), false)
	now, err := os.Stat(filepath.Join(r.dir, "a.sock"))
	must.OK(t, err)
	must.Equal(t, os.SameFile(now, socket) && r.listens("a.sock"), true)
	r.await("the same zone", func() bool { return r.m.current.number == 2 && r.m.current.zone("data") == data })
}

func TestAnOldWorkerThatIsStuckHoldsUpAReloadOnlyForAWhile(t *testing.T) {
	r, reload, _ := switchingRig(t)
	r.onLoop(func() {
		if c := r.m.change; c != nil { // unless this test has been that slow
			c.deadline = c.deadline.Add(-settleTimeout)
		}
	})
	must.Equal(t, reload.answer().Generation, 2)
}

func TestAWorkerThatFailsInSetupChangesNothing(t *testing.T) {
	r, old := servingRig(t)
	r.writeConf(twoSockets)
	reload := r.ask(control.Reload)
	fresh := r.launched(2)
	say(workermsg.Ready, fresh[0])
	fresh[1].fail("no database")
	expect(workermsg.Drain, fresh[0])
	reload.stillWaits() // that worker holds the new address
	fresh[0].exit(0)
	must.Equal(t, reload.answer().Error, "worker 1: no database")
	mustBeUnchanged(r, old)
}

func TestAWorkerThatHangsInSetupChangesNothing(t *testing.T) {
	r, old := servingRig(t)
	r.writeConf(strings.Replace(twoSockets, "2;", "1; worker_timeout 100ms;", 1))
	reload := r.ask(control.Reload)
	hung := r.launched(1)[0]
	expect(workermsg.Where, hung)
	must.OK(t, hung.conn.Send(workermsg.Message{Type: workermsg.Stack, Stack: "main.connect"}))
	must.Equal(t, must.Receive(t, hung.signals), unix.SIGKILL)
	must.Say(t, reload.answer().Error, "did not finish setup within worker_timeout", "main.connect")
	mustBeUnchanged(r, old)
}

func TestAConfThatCannotBeUsedChangesNothing(t *testing.T) {
	for conf, want := range map[string]string{
		"nonsense;": "nonsense",
		strings.Replace(twoSockets, "a.sock", "prong.conf", 1): "a file that is not a socket is in the way",
	} {
		r, old := servingRig(t)
		r.writeConf(conf)
		must.Say(t, r.ask(control.Reload).answer().Error, want)
		mustBeUnchanged(r, old)
	}
}

func TestADeadOldWorkerIsReplacedDuringAChange(t *testing.T) {
	r, old := servingRig(t)
	reload := r.ask(control.Reload)
	fresh := r.launched(2)
	old[1].exit(2)
	successor := r.launched(1)[0]
	must.Equal(t, fmt.Sprint(successor.spec.Generation, successor.spec.Slot), "1 1")
	say(workermsg.Ready, successor)
	expect(workermsg.Accept, successor)
	must.Equal(t, r.status().Health.Healthy, 2)
	expectNothing(fresh...)
	reload.stillWaits()
}

func TestARequestWaitsForTheChangeUnderWayAndThenReadsTheConf(t *testing.T) {
	r, old := servingRig(t)
	first := r.ask(control.Reload)
	second := r.launched(2)
	later := []asker{r.ask(control.Reload), r.ask(control.Reload)}
	r.forksNoMore()
	r.writeConf(strings.Replace(twoWorkers, "2;", "1;", 1))

	say(workermsg.Ready, second...)
	say(workermsg.Draining, old...)
	must.Equal(t, first.answer().Generation, 2)
	later[0].stillWaits()
	say(workermsg.Ready, r.launched(1)...)
	say(workermsg.Draining, second...)
	for _, reload := range later { // they have shared one change
		answer := reload.answer()
		must.Equal(t, fmt.Sprint(answer.Generation, answer.Workers), "3 1")
	}
	r.forksNoMore()
}

func TestAStopFailsTheChangeUnderWayAndThoseThatWait(t *testing.T) {
	r, old := servingRig(t)
	r.writeConf(twoSockets)
	reload := r.ask(control.Reload)
	fresh := r.launched(2)
	upgrade := r.ask(control.Upgrade)
	stop := r.ask(control.Stop)
	for _, change := range []asker{reload, upgrade, r.ask(control.Reload)} {
		must.Equal(t, change.answer().Error, "the server is stopping")
	}
	must.Equal(t, r.listens("a.sock") || r.listens("b.sock"), false)
	expect(workermsg.Drain, old...)
	for _, c := range fresh {
		must.Equal(t, must.Receive(t, c.signals), unix.SIGTERM)
	}
	for _, c := range slices.Concat(fresh, old) {
		stop.stillWaits()
		c.exit(0)
	}
	must.Equal(t, stop.answer().Error, "")
	must.OK(t, must.Receive(t, r.ended))
	r.forksNoMore()
}

func TestAStopAfterTheCommitIsNotReportedAsASuccess(t *testing.T) {
	r, reload, _ := switchingRig(t)
	r.ask(control.Stop)
	must.Equal(t, reload.answer().Error, "the server is stopping")
}

func TestAnUpgradeWhoseTrialFailsStartsNoWorker(t *testing.T) {
	r, old := servingRig(t)
	upgrade := r.ask(control.Upgrade)
	trial := must.Receive(t, r.forked)
	fmt.Fprint(trial.output, "unreadable handover")
	trial.exit(1)
	must.Say(t, upgrade.answer().Error, "cannot take over", "unreadable handover")
	mustBeUnchanged(r, old)
}

func TestAnUpgradeWhoseTrialHangsKillsIt(t *testing.T) {
	r, old := servingRig(t)
	r.writeConf("worker_timeout 100ms;" + twoSockets)
	upgrade := r.ask(control.Upgrade)
	must.Equal(t, must.Receive(t, must.Receive(t, r.forked).signals), unix.SIGKILL)
	must.Say(t, upgrade.answer().Error, "no answer within 100ms")
	mustBeUnchanged(r, old)
}

func TestAnUpgradeExecutesLastAndHandsOverTheVerbsThatWait(t *testing.T) {
	r, old := servingRig(t)
	upgrade := r.ask(control.Upgrade)
	trial := must.Receive(t, r.forked)
	r.forksNoMore()
	fmt.Fprint(trial.output, trialPassed)
	trial.exit(0)
	say(workermsg.Ready, r.launched(2)...)
	r.ask(control.Reload)
	say(workermsg.Draining, old[0])
	must.Equal(t, len(r.executed), 0)

	say(workermsg.Draining, old[1])
	h := must.Receive(t, r.executed)
	must.Equal(t, fmt.Sprint(h.Current, len(h.Workers), len(h.Upgrade.Waiters), len(h.Queue)), "2 4 1 1")
	must.Say(t, upgrade.answer().Error, "the new workers are serving, but the master is still the old one")
}
