//go:build linux && !prong_portable

package master

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/master/internal/early"
)

// Released masters write and expect the golden file's format. Add to it, but
// change nothing there.
func TestHandoverMatchesTheGoldenFile(t *testing.T) {
	started := time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	want := &handover{
		Version: handoverVersion, FDs: []int{3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14},
		Conf: "/etc/app/prong.conf", Binary: "/opt/app/app", PIDFile: "/run/app/app.pid", Control: 3,
		History: history{Started: started, Generations: 9, Reloads: 6, FailedReloads: 2, Restarts: 1},
		Totals:  []byte(`{"version":1}`), Current: 9,
		Generations: []savedGeneration{{
			Number: 9, Conf: []byte("conf"),
			User:   &resource.User{Name: "www", Home: "/srv", UID: 33, GID: 34, Groups: []uint32{35}},
			TLS:    &workermsg.TLS{KeyPair: workermsg.KeyPair{Certificate: []byte("cert"), Key: []byte("key")}},
			Binary: 4, Balance: 5, savedLogs: savedLogs{Error: 6, Access: 7}, Zones: []int{8, 9},
			Sockets: resource.Sockets{{Network: "tcp4", Address: "127.0.0.1:443", FD: 10}}, Slots: 2, Abandoned: true,
		}},
		Workers: []savedWorker{{
			PID: 4242, Generation: 9, Slot: 1, Seated: true, Stage: draining,
			Started: started, Since: started.Add(time.Second), KillIn: 30 * time.Second, Socket: 11, Board: 12,
		}},
		Upgrade: savedChange{Upgrade: true, Waiters: []int{13}, Notices: []string{"a word"}},
		Queue:   []savedChange{{Waiters: []int{14}}},
	}
	golden, err := os.ReadFile("testdata/handover.json")
	if err != nil {
		t.Fatal(err)
	}
	later := bytes.ReplaceAll(golden, []byte("{\n"), []byte(`{"later": [1],`))
	for _, data := range [][]byte{golden, later} {
		if got, err := readHandover(bytes.NewReader(data)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("read %+v, %v", got, err)
		}
	}

	f, err := want.write()
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	written, err := io.ReadAll(f)
	var compact bytes.Buffer
	if err := errors.Join(err, json.Compact(&compact, golden)); err != nil || string(written) != compact.String()+"\n" {
		t.Errorf("wrote %s(%v), want %s", written, err, &compact)
	}
}

func TestNamedServersInAHandoverStayReadable(t *testing.T) {
	golden, err := os.ReadFile("testdata/handover-servers-v1.json")
	if err != nil {
		t.Fatal(err)
	}
	want := []savedGeneration{{
		NamedTLS:  map[string]*workermsg.TLS{"internal": {ClientCAs: []byte("ca")}},
		savedLogs: savedLogs{NamedAccess: map[string]workermsg.FileRef{"internal": 7}},
	}}
	if got, err := readHandover(bytes.NewReader(golden)); err != nil || !reflect.DeepEqual(got.Generations, want) {
		t.Errorf("read %+v, %v", got, err)
	}
}

func TestWhatMastersSayToEachOtherStaysTheSame(t *testing.T) {
	got := []string{early.EnvHandover, early.ModeTrial, early.ModeTakeOver, trialPassed, string(starting), string(ready), string(serving)}
	want := []string{"PRONG_HANDOVER", "trial", "takeover", "prong: able to take over\n", "starting", "ready", "serving"}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestUnreadableHandoverSaysWhy(t *testing.T) {
	for text, want := range map[string]string{
		`{"version":2}`:                 "version 2",
		`{"version":2,"workers":"new"}`: "version 2",
		`{"version":1,"workers":"new"}`: "workers",
		`{"version":1,`:                 "unexpected EOF",
		`{}`:                            "version 0",
	} {
		if _, err := readHandover(strings.NewReader(text)); !errors.Is(err, errHandover) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}
