package config

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

func writeSandbox(t *testing.T, text string) Choice {
	box := Sandbox{
		Text: []byte(text), Dir: t.TempDir(), PID: "test.pid", Workers: 2,
		Addresses: map[string][]string{"": {"127.0.0.1:1", "127.0.0.1:2", "127.0.0.1:3"}},
	}
	return Choice{Path: writeFiles(t, "conf"+SandboxSuffix, string(must(json.Marshal(box))))}
}

func TestASandboxComesBackFromItsSnapshot(t *testing.T) {
	loaded := must(writeSandbox(t, "http { server { listen 80; } }").Load())
	c := must(Restore(loaded.Snapshot()))
	if got := fmt.Sprint(c.ListenersOf(0), c.ListenersOf(1)); got != "[127.0.0.1:1 127.0.0.1:2] [127.0.0.1:1 127.0.0.1:3]" {
		t.Errorf("the workers listen on %s", got)
	}
	if !c.IsForTest || c.String() != loaded.String() {
		t.Errorf("got, for a test %v:\n%s\nwant:\n%s", c.IsForTest, c, loaded)
	}
}

func TestABrokenSandboxDoesNotLeadToItsTextsPIDFile(t *testing.T) {
	if got, err := writeSandbox(t, "pid real.pid; nonsense;").PIDFile(); got != "test.pid" {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestABadSandboxIsRefusedByItsCause(t *testing.T) {
	_, noPorts := writeSandbox(t, "http { server shop { listen 80; } }").Load()
	_, noJSON := Load(writeFiles(t, "conf"+SandboxSuffix, "worker_processes 1;"))
	for want, err := range map[string]error{`no ports for server "shop"`: noPorts, "by its name is workertest's": noJSON} {
		if !strings.Contains(fmt.Sprint(err), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}
