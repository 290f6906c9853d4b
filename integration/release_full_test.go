//go:build linux && !prong_portable

package integration

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/shm"
)

// overfull is more items than any zone of storesConf has room for.
const overfull = 9000

// ask makes a request that must succeed. side is the build that must answer, or "" for either.
func ask(c *harness.PlainClient, side, method, path string) (string, error) {
	r, err := c.Do(method, path)
	if err != nil {
		return "", fmt.Errorf("%s %s: %w", method, path, err)
	}
	if got := r.Header.Get("Side"); r.Status != http.StatusOK || side != "" && got != side {
		return "", fmt.Errorf("%s %s: status %d from %q: %.200s", method, path, r.Status, got, r.Body)
	}
	return r.Body, nil
}

// ask makes a request on a new connection, which the installed build must answer.
func (s *twoVersions) ask(method, path string) string {
	s.t.Helper()
	c := harness.NewPlainClient(s.t, s.Addr)
	defer c.HangUp()
	body, err := ask(c, s.side, method, path)
	must.OK(s.t, err)
	return body
}

func itemsPath(store string, from, count int) string {
	return fmt.Sprintf("/%s/%d/%d", store, from, count)
}

// contents has for each store a + or a - for each of its items, from the first.
type contents map[string]string

// differences returns an error that counts the items which a store has lost or gained.
func (want contents) differences(store, got string) error {
	if got == want[store] {
		return nil
	}
	counts := map[string]int{}
	for i := range min(len(got), len(want[store])) {
		counts[want[store][i:i+1]+got[i:i+1]]++
	}
	return fmt.Errorf("%s has kept %d items, lost %d and gained %d", store, counts["++"], counts["+-"], counts["-+"])
}

func (s *twoVersions) mustHave(want contents) {
	s.t.Helper()
	for store, items := range want {
		if err := want.differences(store, s.ask("GET", itemsPath(store, 0, len(items)))); err != nil {
			s.t.Error(err)
		}
	}
}

// invalidate takes the items with that tag out of the store "tagged".
func (want contents) invalidate(tag int) {
	items := []byte(want["tagged"])
	for i := tag; i < len(items); i += 10 {
		items[i] = '-'
	}
	want["tagged"] = string(items)
}

// fillZones fills each zone of storesConf until it evicts, and returns what the stores are left with.
func (s *twoVersions) fillZones() contents {
	s.t.Helper()
	for _, store := range []string{"tagged", "busy", "dict", "lua"} {
		s.ask("PUT", itemsPath(store, 0, overfull))
	}
	s.ask("PUT", itemsPath("mixed", 0, 100))
	s.ask("POST", "/count")
	for _, z := range s.Status().Zones {
		if !z.Builtin && z.Name != "values" && z.Evictions == 0 {
			s.t.Fatalf("%s is not full", z.Name)
		}
	}
	filled := contents{}
	for _, store := range []string{"tagged", "busy", "dict", "lua", "mixed"} {
		filled[store] = s.ask("GET", itemsPath(store, 0, overfull))
		must.Say(s.t, filled[store], "++")
	}
	return filled
}

// churn is a client that writes new items to a full store, and reads each back before it writes the next.
// In a zone whose other entries have all been used, the next write may rightly evict an item that has not.
func churn(store string, from int) func(*harness.PlainClient, int) error {
	return func(c *harness.PlainClient, turn int) error {
		for item := range 3 {
			path := itemsPath(store, from+3*turn+item, 1)
			if _, err := ask(c, "", "PUT", path); err != nil {
				return err
			}
			if got, err := ask(c, "", "GET", path); err != nil {
				return err
			} else if got != "+" {
				return fmt.Errorf("%s has just been written, and has %s", path, got)
			}
		}
		return nil
	}
}

// reread is a client that finds a store as it was. Nothing is added to it, so nothing may go.
func reread(store string, want contents) func(*harness.PlainClient, int) error {
	want = maps.Clone(want)
	return func(c *harness.PlainClient, _ int) error {
		got, err := ask(c, "", "GET", itemsPath(store, 0, overfull))
		if err != nil {
			return err
		}
		return want.differences(store, got)
	}
}

func TestAServerOfTheReleaseWithFullZonesGoesForwardUnderLoad(t *testing.T) {
	t.Parallel()
	for name, verbs := range waysForward {
		t.Run(name, func(t *testing.T) {
			s := startOnTheRelease(t)
			filled := s.fillZones()
			still, count := contents{"tagged": filled["tagged"], "dict": filled["dict"]}, 1
			countOnce := func(c *harness.PlainClient, _ int) error {
				count++
				got, err := ask(c, "", "POST", "/count")
				if err == nil && got != strconv.Itoa(count) {
					return fmt.Errorf("the counter is at %s, want %d", got, count)
				}
				return err
			}
			for step, verb := range verbs {
				fresh := (step + 1) * 100_000_000
				stop := s.load(reread("tagged", still), reread("dict", still), countOnce, churn("busy", fresh), churn("lua", fresh))
				// A connection keeps an old worker for one more request, with its L1.
				old, reader, writer := s.side, harness.NewPlainClient(t, s.Addr), harness.NewPlainClient(t, s.Addr)
				last := itemsPath("tagged", overfull-50, 50)
				must.OK(t, must.Err(ask(reader, old, "GET", last)))
				must.OK(t, must.Err(ask(writer, old, "GET", last)))
				s.goForward(verb)
				stop()
				s.mustHave(still)

				// Either generation's invalidation reaches the other, and voids no more than its tag.
				s.ask("POST", fmt.Sprint("/invalidate/", 1+2*step))
				still.invalidate(1 + 2*step)
				got, err := ask(reader, old, "GET", last)
				must.OK(t, err)
				must.Equal(t, got, still["tagged"][overfull-50:])
				must.OK(t, must.Err(ask(writer, old, "POST", fmt.Sprint("/invalidate/", 2+2*step))))
				still.invalidate(2 + 2*step)
				s.mustHave(still)
				s.AwaitWorkers(2)
			}

			must.Equal(t, s.ask("POST", "/count"), strconv.Itoa(count+1))

			// The zones that evict go on doing so, until all that the release wrote has been replaced.
			for _, store := range []string{"busy", "lua"} {
				s.ask("PUT", itemsPath(store, overfull, overfull))
				must.Say(t, s.ask("GET", itemsPath(store, 0, 2*overfull)), "++")
			}
			// A shared_dict is among them until a master of this version reloads. Then it keeps what it has.
			if upgrade := slices.Index(verbs, control.Upgrade); upgrade >= 0 && upgrade < len(verbs)-1 {
				must.Say(t, s.Do("PUT", itemsPath("dict", overfull, overfull), "").Body, shm.ErrNoMemory.Error())
				s.mustHave(still)
			} else {
				s.ask("PUT", itemsPath("dict", overfull, overfull))
				still["dict"] = s.ask("GET", itemsPath("dict", 0, 2*overfull))
				s.enlargeZones()
			}
			s.restart()
			s.mustHave(still)
			s.Stop()
		})
	}
}

func TestStateFilesOfTheReleasesFullZonesOpenWhole(t *testing.T) {
	t.Parallel()
	s := startOnTheRelease(t)
	want := s.fillZones()
	s.ask("POST", "/invalidate/1")
	want.invalidate(1)
	s.enlargeZones()
	s.restart()
	s.mustHave(want)

	s.ask("POST", "/invalidate/2")
	want.invalidate(2)
	s.mustHave(want)
	must.Equal(t, s.ask("POST", "/count"), "2")
	list := strings.LastIndex(want["dict"], "+")
	for list%3 != 0 || want["dict"][list] != '+' {
		list--
	}
	pop := fmt.Sprint("/pop/", list)
	must.Equal(t, s.ask("POST", pop)+" "+s.ask("POST", pop), "first second")
	s.Stop()
}

func TestAStateFileOfTheReleaseLeavesOutCacheEntriesBeforeDictionaryKeys(t *testing.T) {
	t.Parallel()
	s := startOnTheRelease(t)
	want := contents{"mixed": s.fillZones()["mixed"]}
	for range 3 {
		s.ask("GET", itemsPath("busy", 0, overfull)) // so that the cache's entries are the most used
	}
	s.WriteConf(strings.Replace(s.ReadFile("prong.conf"), "mixed 512k", "mixed 448k", 1))
	s.restart()
	s.mustHave(want)
	kept := strings.Count(want["mixed"]+s.ask("GET", itemsPath("busy", 0, overfull)), "+")
	for _, z := range s.Status().Zones {
		if z.Name == "mixed" {
			must.Equal(t, z.State.Restored, int64(kept))
			must.Equal(t, z.State.LeftOut, z.State.Saved-z.State.Restored)
			must.Equal(t, z.State.Restored > z.State.Saved*3/4 && z.State.LeftOut > 0, true)
		}
	}
	s.Stop()
}
