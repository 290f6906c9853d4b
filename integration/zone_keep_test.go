//go:build linux && !prong_portable

package integration

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

// flood writes half as much again as the zone "dict" holds, and returns the keys that were stored.
func (k keeper) flood(name string) (stored []string, refused int) {
	k.t.Helper()
	for i := range 150 {
		key := fmt.Sprint("v", name, i)
		if r := k.Do(http.MethodPost, "/set/"+key, strings.Repeat("x", 10_000)); r.Status == http.StatusOK {
			stored = append(stored, key)
		} else {
			must.Say(k.t, r.Body, "no memory", "larger", "evict")
			refused++
		}
	}
	return stored, refused
}

func (k keeper) refuses(name string) bool {
	k.t.Helper()
	_, refused := k.flood(name)
	return refused > 0
}

func (k keeper) dict() metrics.ZoneStatus {
	zones := k.Status().Zones
	return zones[slices.IndexFunc(zones, func(z metrics.ZoneStatus) bool { return z.Name == "dict" })]
}

func TestASharedDictKeepsItsKeysThroughFloodsRestartsAndBadReloads(t *testing.T) {
	t.Parallel()
	k := startKeeper(t, keeperConf)
	k.set("n l")
	stored, refused := k.flood("a")
	keys := strings.Join(append(stored, "n", "l"), " ")
	must.Equal(t, k.has(keys), keys)
	must.Equal(t, refused > 0 && k.dict().Refusals == uint64(refused), true)

	k.WriteConf(keeperConfWith("dict 1m", "dict 1m evict", "cache main", "cache other"))
	must.Say(t, k.Run("reload").Stderr, "unknown cache")
	must.Equal(t, k.refuses("b"), true)

	k.Stop()
	k.WriteConf(keeperConfWith("dict 1m", "dict 512k"))
	must.Say(t, k.FailToStart(), `zone "dict"`, "does not fit", "larger", "evict")
	k.WriteConf(keeperConf)
	k.Start()
	must.Equal(t, k.has(keys), keys)
}

func TestAReloadAddsAndRemovesEvict(t *testing.T) {
	t.Parallel()
	k := startKeeper(t, keeperConf)
	for i, declaration := range []string{"shared_dict dict 1m evict", "shared_dict dict 1m", "lua_shared_dict dict 1m"} {
		k.flood(fmt.Sprint("before", i))
		entries := k.dict().Entries
		k.WriteConf(keeperConfWith("shared_dict dict 1m", declaration))
		k.MustRun("reload")
		must.Equal(t, k.dict().Entries, entries)
		must.Equal(t, k.dict().Evicts, i != 1)
		must.Equal(t, k.refuses(fmt.Sprint("after", i)), i == 1)
	}
}

// The release's master cannot read "evict", so the conf gets it between the upgrade and the next reload.
func TestTheReleasesZonesEvictUntilThisMasterReloads(t *testing.T) {
	t.Parallel()
	for declaration, keeps := range map[string]bool{"shared_dict": true, "lua_shared_dict": false} {
		k := keeper{harness.New(t, "", keeperConfWith("shared_dict dict", declaration+" dict")), t}
		install(t, k.Server, harness.BuildRelease(t, "integration/testdata/stateapp"))
		k.Start()
		k.flood("release")
		install(t, k.Server, harness.App(t, "state"))
		must.OK(t, k.Tell(control.Reload))
		must.Equal(t, k.refuses("reloaded"), false)
		said := k.Run("upgrade")
		must.Equal(t, strings.Contains(said.Stdout+said.Stderr, `zone "dict" evicts`), keeps)
		must.Equal(t, k.refuses("upgraded"), false)
		must.OK(t, k.Tell(control.Reload))
		must.Equal(t, k.refuses("reloaded-again"), keeps)
		k.MustRun("zone", "check", "dict")
		k.Stop()
	}
}

func TestTheServerUsesNoFileThatWasPlantedInASharedFolder(t *testing.T) {
	t.Parallel()
	k := startKeeper(t, keeperConf)
	k.set("v")
	shared, victim := t.TempDir(), k.WriteFile("victim", nil, 0o600)
	planted := filepath.Join(shared, "planted")
	must.OK(t, errors.Join(os.Chmod(shared, 0o777|os.ModeSticky), os.Symlink(victim, planted)))
	must.Say(t, k.Run("profile", "heap", "-o", planted).Stderr, planted, "symbolic link")
	k.Stop()

	k.WriteConf("error_log " + planted + ";" + keeperConf)
	must.Say(t, k.FailToStart(), planted, "symbolic link")
	must.Equal(t, k.ReadFile("victim"), "")

	state := filepath.Join(shared, "dict.state")
	must.OK(t, os.Link(filepath.Join(k.Dir, "dict.state"), state))
	k.WriteConf(keeperConfWith("state=dict.state", "state="+state))
	k.Start()
	must.Say(t, k.stateOf("dict").SetAside, "hard link")
	must.Equal(t, k.has("v"), "")
}
