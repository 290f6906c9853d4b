package conf_test

import (
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/prong/prong/conf"
)

func ExampleLoad() {
	c, err := conf.Load("prong.conf")
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(c.Listen, c.Zones["cache_dict"]>>20, "MiB")
	// Output: [127.0.0.1:8080] 64 MiB
}

func TestLoadGivesTheSettingsOrAnErrorToMatch(t *testing.T) {
	path := filepath.Join(t.TempDir(), "app.conf")
	load := func(text string) (*conf.Config, error) {
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		return conf.Load(path)
	}
	if _, err := conf.Load(path); !errors.Is(err, fs.ErrNotExist) || errors.Is(err, conf.ErrInvalid) {
		t.Errorf("a missing file gave %v", err)
	}
	if _, err := load("nonsense;"); !errors.Is(err, conf.ErrInvalid) {
		t.Errorf("an unknown directive gave %v", err)
	}

	c, err := load(`worker_processes 3; pid /run/app.pid; http {
		shared_dict data 1m; admin_listen 9090; set token hunter2;
		cache users { shm data; shm_set_tries 3; }
		server { listen 80; listen unix:/run/app.sock; }
	}`)
	if err != nil {
		t.Fatal(err)
	}
	if c.Path != path || len(c.Notices) != 1 || c.PIDFile != "/run/app.pid" || c.Workers != 3 || c.Zones["data"] != 1<<20 ||
		c.Admin != "127.0.0.1:9090" || !slices.Equal(c.Listen, []string{"0.0.0.0:80", "unix:/run/app.sock"}) {
		t.Errorf("loaded %#v", c)
	}
	if text := c.String(); !strings.Contains(text, "neg_ttl 5s;") || strings.Contains(text, "hunter2") {
		t.Errorf("printed:\n%s", text)
	}
}
