//go:build linux && !prong_portable

package integration

import (
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

// keeper is a server of testdata/app/state.go, which says what the keys' first and last letters mean.
type keeper struct {
	*harness.Server
	t *testing.T
}

const keeperConf = `worker_processes 1;
	http {
		shared_dict dict 1m state=dict.state;
		shared_dict values 1m state=values.state;
		shared_dict misses 256k state=misses.state;
		cache main { shm values; shm_miss misses; ttl 1h; neg_ttl 1h; }
		server { listen {{addr}}; }
	}`

// keeperConfWith replaces parts of keeperConf: old, new, old, new.
func keeperConfWith(changes ...string) string {
	return strings.NewReplacer(changes...).Replace(keeperConf)
}

var noStateFiles = keeperConfWith(" state=dict.state", "", " state=values.state", "", " state=misses.state", "")

func newKeeper(t *testing.T, conf string) keeper {
	return keeper{harness.New(t, harness.App(t, "state"), conf), t}
}

func startKeeper(t *testing.T, conf string) keeper {
	k := newKeeper(t, conf)
	k.Start()
	return k
}

func (k keeper) post(path, body string) string {
	k.t.Helper()
	r := k.Do(http.MethodPost, path, body)
	if r.Status != http.StatusOK {
		k.t.Fatalf("POST %s: status %d: %s", path, r.Status, r.Body)
	}
	return r.Body
}

func (k keeper) set(keys string) {
	k.t.Helper()
	for key := range strings.FieldsSeq(keys) {
		k.post("/set/"+key, "first")
	}
}

func (k keeper) read(keys string) (found map[string]string) {
	k.t.Helper()
	must.OK(k.t, json.Unmarshal([]byte(k.post("/read", keys)), &found))
	return found
}

// has returns those of the keys that are there, in order.
func (k keeper) has(keys string) string {
	k.t.Helper()
	found := k.read(keys)
	return strings.Join(slices.DeleteFunc(strings.Fields(keys), func(key string) bool { _, ok := found[key]; return !ok }), " ")
}

func (k keeper) restart(conf string) {
	k.t.Helper()
	k.Stop()
	k.WriteConf(conf)
	k.Start()
}

// awaitKill waits until the master has been killed and its workers have left.
func (k keeper) awaitKill() {
	k.t.Helper()
	must.Equal(k.t, k.Wait(), -1)
	must.Eventually(k.t, "the workers' exit", func() bool { return len(k.Group()) == 0 })
}

func (k keeper) stateOf(zone string) metrics.StateStatus {
	k.t.Helper()
	for _, z := range k.Status().Zones {
		if z.Name == zone && z.State != nil {
			return *z.State
		}
	}
	k.t.Fatalf("the status has no state file for %q", zone)
	return metrics.StateStatus{}
}

func TestStateFilesBringEverythingBackAtAnySize(t *testing.T) {
	t.Parallel()
	const keys = "v1 n1 l1 e1 e2 x1 x2"
	k := startKeeper(t, keeperConf)
	k.set(keys + " n1 l1")
	want := k.read(keys)
	must.Equal(t, len(want), 7)
	ttl := func() time.Duration {
		left, err := time.ParseDuration(k.Get("/ttl/e1").Body)
		must.OK(t, err)
		return left
	}
	for _, size := range []string{"1m", "8m", "64k"} {
		asked := time.Now()
		before := ttl()
		answered := time.Now()
		k.Stop()
		must.Match(t, k.Log(), `saved a zone.* zone=dict .*entries=3`)
		k.WriteConf(keeperConfWith("1m", size))
		k.Start()
		least := time.Since(answered)
		spent := before - ttl()
		// A little more is allowed for the moments between the readings of the clocks.
		if most := time.Since(asked); spent < least || spent > 2*most {
			t.Errorf("the TTL fell by %v, in a time of %v to %v", spent, least, most)
		}
		if got := k.read(keys); !maps.Equal(got, want) {
			t.Fatalf("at %s: got %v, want %v", size, got, want)
		}
		must.Equal(t, k.Exists("dict.state"), false)
	}
	k.post("/invalidate/1", "")
	must.Equal(t, k.has(keys), "v1 n1 l1 e2 x2")

	k.MustRun("upgrade")
	must.Equal(t, k.stateOf("dict").Restored, 3)
	must.Say(t, k.MustRun("status"), "dict.state")
	other := newKeeper(t, keeperConfWith("dict.state", filepath.Join(k.Dir, "dict.state")))
	must.Say(t, other.FailToStart(), "dict.state", "another server")
	k.restart(keeperConf)
	must.Equal(t, k.has(keys), "v1 n1 l1 e2 x2")
}

func TestStateFilesFollowReloads(t *testing.T) {
	t.Parallel()
	k := startKeeper(t, keeperConf)
	k.set("v1 v2")
	k.Stop()
	old := k.ReadFile("dict.state")
	k.WriteConf(noStateFiles)
	k.Start()
	k.set("v3")

	reload := func(conf string) {
		k.WriteConf(conf)
		k.MustRun("reload")
		k.AwaitWorkers(1)
	}
	k.WriteFile("dict.state", []byte(old), 0o600)
	reload(keeperConf)
	must.Equal(t, k.Exists("dict.state"), false) // or a crash now would bring it back
	must.Equal(t, k.has("v1 v2 v3"), "v3")

	k.WriteConf(keeperConfWith("dict.state", "missing/dict.state"))
	for _, verb := range []string{"check", "reload"} {
		harness.Refused(t, k.Run(verb), "missing/dict.state", "cannot write to its folder")
	}
	moved := keeperConfWith("dict.state", "moved.state")
	reload(moved)
	k.restart(moved)
	must.Equal(t, k.has("v1 v2 v3"), "v3")

	reload(noStateFiles)
	k.Stop()
	left, _ := filepath.Glob(filepath.Join(k.Dir, "*"))
	for _, path := range left {
		if name := filepath.Base(path); name != "prong.conf" && !strings.HasSuffix(name, ".rejected") {
			t.Errorf("%s is left", name)
		}
	}
}

func TestStateFileIsSetAsideAfterARunWithoutIt(t *testing.T) {
	t.Parallel()
	for name, between := range map[string]func(k keeper){
		"a conf without it": func(k keeper) { k.Start(); k.Stop() },
		"one that is killed": func(k keeper) {
			k.Start()
			k.Signal(syscall.SIGKILL)
			k.awaitKill()
		},
	} {
		t.Run(name, func(t *testing.T) {
			k := startKeeper(t, keeperConf)
			k.set("v1 e1")
			k.Stop()
			k.WriteConf(noStateFiles)
			between(k)

			k.WriteConf(keeperConf)
			k.Start()
			must.Equal(t, k.has("v1 e1"), "")
			must.Equal(t, k.Exists("dict.state.rejected"), true)
		})
	}
}

func TestStateFilesOutliveStartsThatFail(t *testing.T) {
	t.Parallel()
	k := startKeeper(t, keeperConf)
	k.set("v1 e1 x1")
	k.Stop()

	k.WriteConf("user nobody-of-this-name;" + keeperConf) // fails before the files are read
	k.FailToStart()
	k.WriteConf(keeperConf)
	broken := k.WriteFile("broken", nil, 0o644) // and this after they are consumed
	must.Say(t, k.FailToStart(), "a bad deploy")
	must.OK(t, os.Remove(broken))
	k.Start()
	must.Equal(t, k.has("v1 e1 x1"), "v1 e1 x1")
}

func TestStateFileHasTheWritesOfWorkersThatStillDrainAtTheStop(t *testing.T) {
	t.Parallel()
	// The second reload gives the cache other zones than those in which the old worker deletes.
	for _, conf := range []string{keeperConf, keeperConfWith("values 1m", "values 2m")} {
		k := startKeeper(t, keeperConf)
		deleted := make(chan error, 1)
		go func() {
			r, err := harness.Fetch(nil, http.MethodPost, k.URL+"/later/e1", filepath.Join(k.Dir, "go"))
			if err == nil && r.Status != http.StatusOK {
				err = errors.New(r.Body)
			}
			deleted <- err
		}()
		k.WaitLog("waiting to delete")
		k.WriteConf(conf)
		k.MustRun("reload")
		k.set("v1 e1")
		k.Signal(syscall.SIGTERM)
		must.Eventually(t, "the new worker's exit", func() bool { return len(k.Status().Workers) == 1 })
		must.Equal(t, k.Exists("values.state"), false)
		k.WriteFile("go", nil, 0o600)
		must.OK(t, must.Receive(t, deleted))
		must.Equal(t, k.Wait(), 0)
		k.Start()
		must.Equal(t, k.has("v1 e1"), "v1")
	}
}

func TestStateFileThatDoesNotFitOnTheDiskFailsTheStopAndIsNotLoaded(t *testing.T) {
	t.Parallel()
	k := startKeeper(t, keeperConf)
	k.post("/set/v1", strings.Repeat("x", 200<<10))
	k.set("e1")
	// A limit on the size of files fails a write half-way, as a full disk does.
	must.OK(t, unix.Prlimit(k.PID, unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: 100_000, Max: 100_000}, nil))
	r := k.Run("stop")
	must.Equal(t, r.Code, 1)
	must.Equal(t, k.Wait(), 1)
	must.Say(t, r.Stderr, "not saved", "dict.state", "file too large")
	must.Equal(t, k.Exists("dict.state") || k.Exists("dict.state.new"), false)

	must.OK(t, os.Truncate(filepath.Join(k.Dir, "misses.state"), 80))
	k.Start()
	must.Equal(t, k.has("v1 e1"), "e1")
	must.Say(t, k.stateOf("misses").SetAside, "cut short")
}
