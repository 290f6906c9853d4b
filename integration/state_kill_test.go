//go:build linux && !prong_portable

package integration

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

var (
	stateKills = flag.Int("state.kills", 9, "how often the test of state files kills the master")
	stateSeed  = flag.Uint64("state.seed", 1, "the seed of that test's choices")
)

// newMortalKeeper returns a keeper that obeys DIE_AT.
func newMortalKeeper(t *testing.T) keeper {
	harness.Long(t, "compiles the whole server again, with failpoints")
	return keeper{harness.New(t, harness.App(t, "state", "failpoints"), keeperConf), t}
}

// killedKeeper is a keeper with a model of what its zones hold.
type killedKeeper struct {
	keeper
	rand  *rand.Rand
	keys  []string
	model map[string]string
}

// zoneOfKey is by a key's first letter.
var zoneOfKey = map[byte]string{'v': "dict", 'n': "dict", 'l': "dict", 'e': "values", 'x': "misses"}

// Each run begins with a clean restart, so that there are older files which could come back, and ends
// with a start after the kill. Each zone must then be as it was last acknowledged, or empty.
func TestStateFilesBringBackNothingDeletedOrReplacedAfterAKill(t *testing.T) {
	t.Parallel()
	k := killedKeeper{keeper: newMortalKeeper(t), model: map[string]string{}}
	for _, kind := range "vnlex" {
		for i := range 12 {
			k.keys = append(k.keys, fmt.Sprintf("%c%d-%d", kind, i, i%4))
		}
	}
	k.Start()
	outcomes := map[string]int{}
	for run := range *stateKills {
		k.rand = rand.New(rand.NewPCG(*stateSeed, uint64(run)))
		k.change(100)
		must.OK(t, k.Tell(control.Stop))
		must.Equal(t, k.Wait(), 0)
		k.WriteConf(keeperConfWith("1m", []string{"1m", "2m", "900k"}[k.rand.IntN(3)]))
		while := []string{"serving", "saving", "loading"}[run%3]
		map[string]func(){"serving": k.killServing, "saving": k.killSaving, "loading": k.killLoading}[while]()
		k.awaitKill()

		var saved []string
		for _, zone := range []string{"dict", "values", "misses"} {
			if k.Exists(zone + ".state") {
				saved = append(saved, zone)
			}
		}
		if while == "serving" && len(saved) > 0 {
			t.Fatalf("run %d: a server that was killed while serving has left files for %v", run, saved)
		}
		maps.DeleteFunc(k.model, func(key, _ string) bool { return !slices.Contains(saved, zoneOfKey[key[0]]) })
		k.startToDie("")
		k.verify()
		outcomes[fmt.Sprintf("killed while %s, %d of 3 zones restored", while, len(saved))]++
	}
	for _, outcome := range slices.Sorted(maps.Keys(outcomes)) {
		t.Logf("%3d %s", outcomes[outcome], outcome)
	}
}

func (k *killedKeeper) startToDie(at string) {
	k.Env = []string{"DIE_AT=" + at}
	k.Start()
}

// killServing kills the master while writes go on.
func (k *killedKeeper) killServing() {
	k.startToDie("")
	k.verify()
	k.change(k.rand.IntN(50))
	done := make(chan struct{})
	go func() {
		defer close(done)
		for i := range 20 {
			_, _ = harness.Fetch(nil, http.MethodPost, k.URL+"/delete/"+k.keys[3*i], "") // fails once the workers have gone
		}
	}()
	k.Signal(syscall.SIGKILL)
	<-done
}

// killSaving picks among the 3 files, which have at least 7 shards together.
func (k *killedKeeper) killSaving() {
	k.startToDie([]string{
		fmt.Sprint(1+k.rand.IntN(7), " state: shard saved"),
		fmt.Sprint(1+k.rand.IntN(3), " state: written"),
		fmt.Sprint(1+k.rand.IntN(3), " state: renamed"),
	}[k.rand.IntN(3)])
	k.verify()
	k.change(50)
	k.Signal(syscall.SIGTERM)
}

func (k *killedKeeper) killLoading() {
	k.Env = []string{"DIE_AT=" + []string{
		"1 state: section loaded", "1 state: restored", fmt.Sprint(1+k.rand.IntN(3), " state: removed"), "1 state: consumed",
	}[k.rand.IntN(4)]}
	k.Process = harness.Spawn(k.t, k.Command("run"))
}

// change makes random writes, in the server and in the model.
func (k *killedKeeper) change(writes int) {
	drop := func(which func(key string) bool) {
		maps.DeleteFunc(k.model, func(key, _ string) bool { return which(key) })
	}
	isCached := func(key string) bool { return zoneOfKey[key[0]] != "dict" }
	for range writes {
		key := k.keys[k.rand.IntN(len(k.keys))]
		switch n, tag := k.rand.IntN(100), key[len(key)-1:]; {
		case n == 0:
			k.post("/purge/-", "")
			drop(isCached)
		case n == 1:
			k.post("/flush/-", "")
			drop(func(key string) bool { return !isCached(key) })
		case n < 6:
			k.post("/invalidate/"+tag, "")
			drop(func(key string) bool { return isCached(key) && strings.HasSuffix(key, tag) })
		case n < 30:
			k.post("/delete/"+key, "")
			delete(k.model, key)
		default:
			k.setRandom(key)
		}
	}
	k.setRandom(k.keys[0]) // so that no save is of nothing
}

func (k *killedKeeper) setRandom(key string) {
	value := strings.Repeat(fmt.Sprint(k.rand.Uint32(), " "), 1<<k.rand.IntN(8))
	k.post("/set/"+key, value)
	switch key[0] {
	case 'n':
		count, _ := strconv.Atoi(k.model[key])
		value = strconv.Itoa(count + 1)
	case 'l':
		value = k.model[key] + value
	case 'x':
		value = ""
	}
	k.model[key] = value
}

func (k *killedKeeper) verify() {
	k.t.Helper()
	found := k.read(strings.Join(k.keys, " "))
	for _, key := range k.keys {
		got, isThere := found[key]
		if want, shouldBe := k.model[key]; got != want || isThere != shouldBe {
			k.t.Fatalf("%s is %.30q (there: %t), want %.30q (there: %t)", key, got, isThere, want, shouldBe)
		}
	}
}
