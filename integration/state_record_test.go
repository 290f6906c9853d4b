//go:build linux && !prong_portable

package integration

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

// runIn starts the keeper with its pid file in that folder, calls during, stops it, and removes the folder
// as systemd removes a RuntimeDirectory.
func (k keeper) runIn(folder, conf string, during func()) {
	k.t.Helper()
	k.PIDFile = filepath.Join(k.Dir, folder, "app.pid")
	k.WriteConf("pid " + k.PIDFile + ";" + conf)
	k.Start()
	during()
	k.Stop()
	must.OK(k.t, os.RemoveAll(filepath.Dir(k.PIDFile)))
}

func TestARunWithoutAStateFileIsNoticedThoughTheRuntimeFolderIsGone(t *testing.T) {
	t.Parallel()
	conf := strings.ReplaceAll(keeperConf, "state=", "state=volume/")
	for name, between := range map[string]func(k keeper){
		"a conf without it": func(k keeper) { k.runIn("run", noStateFiles, func() {}) },
		"one process":       func(k keeper) { k.runIn("run", "master_process off;"+noStateFiles, func() {}) },
		"another pid file":  func(k keeper) { k.runIn("elsewhere", noStateFiles, func() {}) },
		"other paths":       func(k keeper) { k.runIn("run", keeperConf, func() {}) },
		"an empty folder in its volume's place": func(k keeper) {
			volume := filepath.Join(k.Dir, "volume")
			must.OK(k.t, os.Rename(volume, volume+".away"))
			must.OK(k.t, os.Mkdir(volume, 0o700))
			k.runIn("run", conf, func() {})
			must.OK(k.t, os.RemoveAll(volume))
			must.OK(k.t, os.Rename(volume+".away", volume))
		},
		"its volume is not mounted": func(k keeper) {
			volume := filepath.Join(k.Dir, "volume")
			must.OK(k.t, os.Rename(volume, volume+".away"))
			k.runIn("run", noStateFiles, func() {})
			k.runIn("run", keeperConf, func() { k.MustRun("upgrade") })
			must.OK(k.t, os.Rename(volume+".away", volume))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			k := newKeeper(t, conf)
			must.OK(t, os.Mkdir(filepath.Join(k.Dir, "volume"), 0o700))
			k.runIn("run", conf, func() { k.set("v1 e1") })
			k.runIn("run", conf, func() { must.Equal(t, k.has("v1 e1"), "v1 e1") })
			between(k)
			k.runIn("run", conf, func() { must.Equal(t, k.has("v1 e1"), ""); k.set("v2") })
			k.runIn("run", conf, func() { must.Equal(t, k.has("v1 v2"), "v2") })
		})
	}
}

func TestTwoServersOfOneConfKeepTheirOwnStateFiles(t *testing.T) {
	t.Parallel()
	k := newKeeper(t, keeperConf)
	k.runIn("first", keeperConf, func() { k.set("v1") })
	k.runIn("second", strings.ReplaceAll(keeperConf, ".state", ".second"), func() {})
	k.runIn("first", keeperConf, func() { must.Equal(t, k.has("v1"), "v1") })
}

func TestAFileThatAKilledMasterHadJustSavedIsOnRecord(t *testing.T) {
	t.Parallel()
	k := newMortalKeeper(t)
	k.Env = []string{"DIE_AT=1 state: renamed"}
	k.Start()
	k.set("v1")
	k.Run("stop")
	k.awaitKill()
	must.Equal(t, k.Exists("dict.state"), true)

	k.Env = nil
	k.WriteConf(noStateFiles)
	k.Start()
	k.restart(keeperConf)
	must.Equal(t, k.has("v1"), "")
}
