//go:build linux && !prong_portable

package integration

import (
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/redistest"
)

// awaitBeats waits until the hosts have said so many more times that they are alive.
func awaitBeats(t *testing.T, redis *redistest.Server, n int) {
	t.Helper()
	beats := func() int { return strings.Count(redis.Do("XRANGE", "prong:shop", "-", "+"), "alive") }
	want := beats() + n
	must.Eventually(t, "the hosts' beats", func() bool { time.Sleep(50 * time.Millisecond); return beats() >= want })
}

func resets(redis *redistest.Server) int {
	return strings.Count(redis.Do("XRANGE", "prong:shop", "-", "+"), "op reset")
}

func TestClusterPurgesOnceForAHostThatEndedWithWritesUnsent(t *testing.T) {
	t.Parallel()
	for name, end := range map[string]func(*harness.Server){
		"stopped": (*harness.Server).Stop,
		"killed": func(host *harness.Server) {
			for _, pid := range host.Group() {
				_ = syscall.Kill(pid, syscall.SIGKILL)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const parameters = " name=shop max_stale=3s"
			redis, f, app := redistest.Start(t), newFleet(t), harness.App(t, "fleet")
			url, proxy := redistest.Patient(redis.URL)+parameters, redistest.StartProxy(t, redis)
			f.addApp(harness.BuildRelease(t, releasesFleet), url, "remote on;")
			f.addApp(app, url, "remote on;")
			f.addApp(app, url, "")
			cutOff := f.addApp(app, redistest.Patient(proxy.URL)+parameters, "remote on;")
			f.awaitConnected()
			f.awaitAgreement("key")

			proxy.Cut()
			f.write(cutOff, "key")
			end(cutOff)
			f.hosts = f.hosts[:3]
			f.awaitAgreement("key")
			awaitBeats(t, redis, 10) // more than another max_stale
			must.Equal(t, resets(redis), 1)
			for _, host := range f.hosts {
				status := host.Status().Cluster
				must.Equal(t, [2]uint64{status.Purges, status.Malformed}, [2]uint64{1, 0})
			}
		})
	}
}

func TestClusterPurgesForNoHostThatStoppedReloadedOrIsOfTheRelease(t *testing.T) {
	t.Parallel()
	redis, f, app := redistest.Start(t), newFleet(t), harness.App(t, "fleet")
	url := redistest.Patient(redis.URL) + " name=shop max_stale=3s"
	f.addApp(harness.BuildRelease(t, releasesFleet), url, "")
	f.addApp(app, url, "")
	reloaded, turnedOff, stopped := f.addApp(app, url, ""), f.addApp(app, url, ""), f.addApp(app, url, "")
	f.awaitConnected()

	must.OK(t, reloaded.Tell(control.Reload))
	must.OK(t, reloaded.Tell(control.Upgrade))
	turnedOff.WriteConf(f.conf(strings.Replace(url, "3s", "off", 1)))
	must.OK(t, turnedOff.Tell(control.Reload))
	f.write(stopped, "key")
	stopped.Stop()
	awaitBeats(t, redis, 14) // well over max_stale
	must.Equal(t, resets(redis), 0)
}
