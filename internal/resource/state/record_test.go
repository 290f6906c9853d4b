//go:build linux && !prong_portable

package state

import (
	"encoding/json"
	"os"
	"path/filepath"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

// The next start, which reads the record, may be of another version. The field "socket" is retired.
func TestTheRecordOfAStopHasTheFormatOfVersion1(t *testing.T) {
	const sample = `{"version":1,"socket":1700000000000000001,"files":{"/var/lib/app/users.state":1700000060000000002}}`
	pidFile := filepath.Join(t.TempDir(), "app.pid")
	must.OK(t, os.WriteFile(pidFile+".state", []byte(sample), 0o600))
	written, err := json.Marshal(readStopRecord(pidFile))
	must.OK(t, err)
	must.Equal(t, string(written), `{"version":1,"files":{"/var/lib/app/users.state":1700000060000000002}}`)
}

func TestALastingRecordOfAStopHasItsNameAndItsFields(t *testing.T) {
	const sample = `{"version":1,"conf":"/etc/app/prong.conf","files":{"/a.state":-1},"missed":{"/b.state":1700000060000000002}}`
	folder := t.TempDir()
	t.Setenv("STATE_DIRECTORY", folder)
	must.OK(t, os.WriteFile(filepath.Join(folder, "prong-78c9736f3093c909.stop"), []byte(sample), 0o600))
	r := readStopRecord("/run/app/app.pid")
	must.Equal(t, r.Files["/a.state"], beingSaved)
	must.Equal(t, r.Missed["/b.state"], 1700000060000000002)
	must.Equal(t, lastingRecords()[r.paths()[1]].Conf, "/etc/app/prong.conf")
}
