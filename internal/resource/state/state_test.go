package state_test

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/internal/resource/state"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
)

// A server is one run, from a start to a stop, with the test in the place of master and workers.
type server struct {
	t      testing.TB
	cfg    *config.Config
	zones  map[string]*shm.Zone
	files  state.Files
	report map[string]metrics.StateStatus
	log    strings.Builder
}

// newServer makes the zones for the inside of an http block.
func newServer(t testing.TB, dir, http string) *server {
	cfg, err := config.Parse("http { "+http+" }", dir)
	must.OK(t, err)
	s := &server{t: t, cfg: cfg, zones: map[string]*shm.Zone{}}
	for _, z := range cfg.Zones {
		made, err := z.New()
		must.OK(t, err)
		s.zones[z.Name] = (*shm.Zone)(made)
		t.Cleanup(func() { made.Close() })
	}
	t.Cleanup(func() { s.files.ReleaseExcept() })
	return s
}

func start(t testing.TB, dir, http string) *server { return newServer(t, dir, http).start() }

func (s *server) start() *server {
	t := s.t
	must.OK(t, s.files.Claim(s.cfg))
	var err error
	s.report, err = state.Restore(s.cfg, s.core, nil, s.logger())
	must.OK(t, err)
	must.OK(t, state.Consume(s.cfg))
	return s
}

func (s *server) stop() {
	must.OK(s.t, errors.Join(s.files.Save(s.cfg, s.core, s.logger())...))
	s.files.ReleaseExcept()
}

func (s *server) zone(name string) *shm.Zone { return s.zones[name] }

func (s *server) core(name string) *zone.Zone { return zonetest.Core(s.zones[name]) }

func (s *server) logger() *slog.Logger { return slog.New(slog.NewTextHandler(&s.log, nil)) }

// cache opens the conf's cache of that name, or else one in the zone "main".
func (s *server) cache(name string) *mlcache.Cache[string] {
	block, declared := s.cfg.Cache(name)
	if !declared {
		block = config.Cache{Zone: "main", LockZone: "main"}
	}
	opts := []mlcache.Option{mlcache.LockZone(s.zone(block.LockZone)), mlcache.TTL(time.Hour), mlcache.NegTTL(time.Hour)}
	if block.MissZone != "" {
		opts = append(opts, mlcache.MissZone(s.zone(block.MissZone)))
	}
	c, err := mlcache.New[string](name, s.zone(block.Zone), opts...)
	must.OK(s.t, err)
	s.t.Cleanup(func() { c.Close() })
	return c
}

// load reads each key, and returns those that had to be loaded. Keys that start with "no" do not exist.
func load(t *testing.T, c *mlcache.Cache[string], keys string, opts ...mlcache.CallOption) string {
	t.Helper()
	var loaded []string
	for key := range strings.FieldsSeq(keys) {
		isMissing := strings.HasPrefix(key, "no")
		value, _, err := c.Get(t.Context(), key, func(context.Context, string) (string, error) {
			loaded = append(loaded, key)
			if isMissing {
				return "", mlcache.ErrNotFound
			}
			return "value of " + key, nil
		}, opts...)
		if isMissing {
			must.Is(t, err, mlcache.ErrNotFound)
		} else {
			must.OK(t, err)
			must.Equal(t, value, "value of "+key)
		}
	}
	return strings.Join(loaded, " ")
}

func filesIn(t *testing.T, dir string) string {
	names, err := fs.Glob(os.DirFS(dir), "*")
	must.OK(t, err)
	return strings.Join(names, " ")
}

const (
	mainZone = "shared_dict main 1m state=main.state; "
	missZone = "shared_dict miss 64k state=miss.state; "
	users    = "cache users { shm main; shm_miss miss; } "
)

func TestCachesReturnWithoutWhatWasDeletedOrPurged(t *testing.T) {
	dir, conf := t.TempDir(), mainZone+missZone+users+"cache items { shm main; }"
	s := start(t, dir, conf)
	for _, name := range []string{"users", "items", "the app's own"} {
		c := s.cache(name)
		load(t, c, "purged no-purged")
		must.OK(t, c.Purge(t.Context()))
		load(t, c, "kept no-kept deleted no-deleted")
		must.OK(t, errors.Join(c.Delete(t.Context(), "deleted"), c.Delete(t.Context(), "no-deleted")))
	}
	s.stop()
	must.Equal(t, filesIn(t, dir), "main.state miss.state")
	if info, err := os.Stat(filepath.Join(dir, "main.state")); runtime.GOOS != "windows" && (err != nil || info.Mode() != 0o600) {
		t.Errorf("the file is %v, %v", info, err)
	}
	start(t, dir, conf).stop() // a run in which no cache is opened

	s = start(t, dir, conf)
	must.Equal(t, filesIn(t, dir), "main.state.lock miss.state.lock")
	must.Equal(t, s.report["main"].Restored, 5)
	must.Say(t, s.log.String(), `msg="restored a zone" zone=miss`, "entries=1 expired=0 left_out=0")
	for _, name := range []string{"the app's own", "items", "users"} {
		c := s.cache(name)
		load(t, c, "other") // a write, which enters a term
		must.Equal(t, load(t, c, "kept no-kept deleted no-deleted purged no-purged"), "deleted no-deleted purged no-purged")
		must.OK(t, c.Purge(t.Context()))
		must.Equal(t, load(t, c, "kept no-kept"), "kept no-kept")
	}
}

func TestTagsReturnAndWhatTheyHadVoidedDoesNot(t *testing.T) {
	dir, names := t.TempDir(), []string{"users", "the app's own"}
	s := start(t, dir, mainZone+missZone+users)
	for _, name := range names {
		c := s.cache(name)
		load(t, c, "void no-void", mlcache.Tags("old", "all"))
		must.OK(t, c.Invalidate(t.Context(), "old"))
		load(t, c, "a no-a", mlcache.Tags("old", "a"))
		load(t, c, "b no-b", mlcache.Tags("all"))
	}
	s.stop()

	s = start(t, dir, "shared_dict main 3m state=main.state; "+missZone+users)
	for _, name := range names {
		c := s.cache(name)
		must.Equal(t, load(t, c, "a no-a b no-b void no-void"), "void no-void")
		must.OK(t, c.Invalidate(t.Context(), "a"))
		must.Equal(t, load(t, c, "a no-a b no-b"), "a no-a")
	}
}

func TestFirstReadsOfTaggedEntriesEvictNothingFromAZoneThatWasRestoredFull(t *testing.T) {
	dir := t.TempDir()
	s := start(t, dir, "shared_dict main 2m state=main.state;")
	c := s.cache("own")
	for i := range 10_000 {
		must.OK(t, c.Set(t.Context(), fmt.Sprint(i), "value", mlcache.Tags(fmt.Sprint("tag", i))))
	}
	s.stop()

	s = start(t, dir, "shared_dict main 512k state=main.state;")
	must.Equal(t, s.report["main"].LeftOut > 0, true)
	c, found := s.cache("own"), int64(0)
	for i := range 10_000 {
		if _, _, err := c.Get(t.Context(), fmt.Sprint(i), nil); err == nil {
			found++
		}
	}
	must.Equal(t, found, s.report["main"].Restored)
}

func TestEitherZoneOfACacheMayLackAStateFile(t *testing.T) {
	for conf, want := range map[string]string{
		mainZone + "shared_dict miss 64k; " + users: "no-key",
		"shared_dict main 1m; " + missZone + users:  "key",
	} {
		dir := t.TempDir()
		s := start(t, dir, conf)
		load(t, s.cache("users"), "key no-key")
		s.stop()
		must.Equal(t, load(t, start(t, dir, conf).cache("users"), "key no-key"), want)
	}
}

func TestNotFoundsThatTheZoneOfValuesHasVoidedStayVoid(t *testing.T) {
	for name, void := range map[string]func(s *server) error{
		"a flush of the values' zone": func(s *server) error { return s.zone("main").FlushAll() },
		"a handle with no miss zone": func(s *server) error {
			c, err := mlcache.New[string]("users", s.zone("main"))
			must.OK(t, err)
			defer c.Close()
			return c.Delete(t.Context(), "no-key")
		},
	} {
		t.Run(name, func(t *testing.T) {
			dir := t.TempDir()
			s := start(t, dir, mainZone+missZone+users)
			load(t, s.cache("users"), "no-key")
			must.OK(t, void(s))
			s.stop()
			must.Equal(t, load(t, start(t, dir, mainZone+missZone+users).cache("users"), "no-key"), "no-key")
		})
	}
}

func TestCacheThatHasBeenInAnotherZoneDoesNotFindItsOldEntries(t *testing.T) {
	dir, zones := t.TempDir(), mainZone+missZone+"shared_dict other 1m; "
	s := start(t, dir, zones+users)
	load(t, s.cache("users"), "key no-key")
	s.stop()
	s = start(t, dir, zones+"cache users { shm other; }")
	must.Equal(t, s.report["main"].LeftOut+s.report["miss"].LeftOut, 2)
	s.stop()
	must.Equal(t, load(t, start(t, dir, zones+users).cache("users"), "key no-key"), "key no-key")
}

func TestFileOfAnEarlierStopThanTheOthersIsSetAside(t *testing.T) {
	dir := t.TempDir()
	s := start(t, dir, mainZone+missZone+users)
	load(t, s.cache("users"), "key no-key")
	s.stop()
	start(t, dir, mainZone+"shared_dict miss 64k; "+users).stop()

	s = start(t, dir, mainZone+missZone+users)
	must.Say(t, s.report["miss"].SetAside, "earlier stop than", "main.state")
	must.Equal(t, load(t, s.cache("users"), "key no-key"), "no-key")
}

func TestUnusableFileIsSetAsideAndTheZoneStartsEmpty(t *testing.T) {
	for cause, spoil := range map[string]func(main, miss []byte) []byte{
		"cut short":            func(b, _ []byte) []byte { return b[:len(b)/2] },
		"a section is damaged": func(b, _ []byte) []byte { b[len(b)/2]++; return b },
		"version 9":            func(b, _ []byte) []byte { b[8] = 9; return b },
		"another zone":         func(_, other []byte) []byte { return other },
	} {
		t.Run(cause, func(t *testing.T) {
			dir := t.TempDir()
			s := start(t, dir, mainZone+missZone+users)
			load(t, s.cache("users"), "a b c d e f g h i j k l m n")
			s.stop()
			spoilt := spoil([]byte(must.Read(t, dir, "main.state")), []byte(must.Read(t, dir, "miss.state")))
			must.OK(t, os.WriteFile(filepath.Join(dir, "main.state"), spoilt, 0o600))

			s = start(t, dir, mainZone+missZone+users)
			must.Say(t, s.report["main"].SetAside, cause)
			must.Say(t, s.log.String(), "set a state file aside", cause)
			must.Equal(t, must.Read(t, dir, "main.state.rejected"), string(spoilt))
			must.Equal(t, load(t, s.cache("users"), "a b c d e f g h i j k l m n"), "a b c d e f g h i j k l m n")
			s.stop()
			must.Equal(t, start(t, dir, mainZone+missZone+users).report["main"].Restored, 14)
		})
	}
}

func TestPathsThatCannotWorkAreRefused(t *testing.T) {
	dir := t.TempDir()
	must.OK(t, errors.Join(os.Mkdir(filepath.Join(dir, "folder"), 0o700), os.Symlink("folder/x", filepath.Join(dir, "link"))))
	for path, want := range map[string]string{"missing/x": "cannot write to its folder", "folder": "plain file", "link": "plain file"} {
		s := newServer(t, dir, "shared_dict main 1m state="+path+";")
		for _, err := range []error{state.Check(s.cfg), s.files.Claim(s.cfg)} {
			must.Equal(t, err != nil, true)
			must.Say(t, err.Error(), `zone "main"`, filepath.Join(dir, path), want)
		}
	}
	must.Equal(t, filesIn(t, dir), "folder link")

	for conf, want := range map[string]string{
		"shared_dict a 1m state=x; shared_dict b 1m state=./x;":   "is already declared",
		"shared_dict a 1m state=x; shared_dict b 1m state=x.new;": "uses for something else",
		"shared_dict a 1m state=x; access_log x;":                 "uses for something else",
		"shared_dict a 1m state=;":                                "the path is empty",
		"shared_dict a 1m x;":                                     "state=PATH",
	} {
		_, err := config.Parse("http { "+conf+" }", dir)
		must.Equal(t, err != nil, true)
		must.Say(t, err.Error(), want)
	}
}

func TestOnePathHasOneServerAtATime(t *testing.T) {
	dir := t.TempDir()
	first, second := start(t, dir, mainZone), newServer(t, dir, mainZone)
	must.OK(t, state.Check(second.cfg))
	err := second.files.Claim(second.cfg)
	must.Equal(t, err != nil, true)
	must.Say(t, err.Error(), "another server")
	first.stop()
	must.OK(t, second.files.Claim(second.cfg))
}

func TestZoneThatCannotBeSavedLeavesNoFileAndSparesTheOthers(t *testing.T) {
	dir := t.TempDir()
	s := start(t, dir, mainZone+missZone)
	must.OK(t, s.zone("main").Close())
	must.Is(t, errors.Join(s.files.Save(s.cfg, s.core, s.logger())...), shm.ErrClosed, "main.state")
	s.files.ReleaseExcept()
	must.Equal(t, filesIn(t, dir), "miss.state")
}
