//go:build linux && !prong_portable

package cmd

import (
	"net"
	"os"
	"strings"
	"testing"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/shm"
)

func TestAWriteThatMayHaveMissedTheStateFileFails(t *testing.T) {
	for args, status := range map[string]int{
		"zone keys z":          0,
		"zone set z k v":       1,
		"zone delete z k":      1,
		"cache keys c":         0,
		"cache delete c k":     1,
		"cache expire c k":     1,
		"cache invalidate c t": 1,
		"cache purge c":        1,
	} {
		t.Run(args, func(t *testing.T) {
			t.Chdir(t.TempDir())
			must.OK(t, os.WriteFile("prong.conf", []byte("pid app.pid;"), 0o600))
			shareZonesAndStop(t, "app.pid")

			var out strings.Builder
			got := (&cli{name: "app"}).execute(strings.Fields(args), &out, &out)
			if warned := strings.Contains(out.String(), "the change may be lost"); got != status || warned != (status == 1) {
				t.Errorf("status %d, want %d: %s", got, status, &out)
			}
		})
	}
}

// shareZonesAndStop plays a master that gives its zones to one verb, and is gone before that can use them.
func shareZonesAndStop(t *testing.T, pidFile string) {
	t.Helper()
	var fds workermsg.FDs
	resp := control.Response{Caches: []control.Cache{{Name: "c", Zone: "z", LockZone: "locks", IPCZone: "ipc"}}}
	for _, name := range []string{"z", "locks", "ipc"} {
		z, err := shm.New(name, 1<<20)
		must.OK(t, err)
		t.Cleanup(func() { z.Close() })
		resp.Zones = append(resp.Zones, workermsg.Zone{Name: name, File: fds.Add(frame.FD(z.File()))})
	}
	ln, err := net.ListenUnix("unix", &net.UnixAddr{Name: control.SocketPath(pidFile)})
	must.OK(t, err)
	t.Cleanup(func() { ln.Close() })
	go func() {
		socket, err := ln.AcceptUnix()
		ln.Close()
		if err != nil {
			return
		}
		conn := frame.New(socket)
		defer conn.Close()
		if _, err := conn.Receive(new(control.Request)); err == nil {
			_ = conn.Send(resp, fds...) // the verb reports a missing answer
		}
	}()
}
