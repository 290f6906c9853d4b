//go:build linux && !prong_portable

package master

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/must"
)

// A master that has taken over has read no record of a stop.
func TestAReloadAfterAnUpgradeIgnoresTheRecordOfAnotherServerOfTheConf(t *testing.T) {
	folder := t.TempDir()
	t.Setenv("STATE_DIRECTORY", folder)
	r, _ := servingRig(t)
	r.onLoop(func() { r.m.stateFiles = stateFiles{} })
	record := fmt.Sprintf(`{"version":1,"conf":%q,"files":{"/a.state":-1}}`, filepath.Join(r.dir, "prong.conf"))
	must.OK(t, os.WriteFile(filepath.Join(folder, "prong-other.stop"), []byte(record), 0o600))
	r.ask(control.Reload)
	must.Equal(t, r.launched(1)[0].spec.Generation, 2)
}
