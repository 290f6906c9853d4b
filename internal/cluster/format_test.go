package cluster

import (
	"errors"
	"fmt"
	"math"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/shm"
)

// The golden files are what released hosts write. Add to them; never change them.

func golden(t *testing.T, name string) string {
	t.Helper()
	data, err := os.ReadFile("testdata/" + name)
	if err != nil {
		t.Fatal(err)
	}
	return strings.TrimSpace(string(data))
}

func TestMessagesMatchTheGoldenFile(t *testing.T) {
	messages := []message{
		{op: opDelete, cache: "users", key: "42", from: "HOST"},
		{op: opPurge, cache: "users", from: "HOST"},
		{op: opReset, from: "HOST"},
		{op: opJoin, from: "HOST"},
		{op: opPurge, cache: "users", tags: []string{"team:7", "plan:free"}, from: "HOST"},
		{op: opDelete, cache: "users", key: "42", expire: true, from: "HOST"},
		{op: opJoin, alive: 30 * time.Second, from: "HOST"},
		{op: opJoin, hasLeft: true, from: "HOST"},
		{op: opJoin, silent: []string{"ONE", "OTHER"}, from: "HOST"},
		{op: opReset, silent: []string{"ONE"}, from: "HOST"},
	}
	lines := strings.Split(golden(t, "messages-v1.txt")+"\n"+golden(t, "messages-tags-v1.txt")+"\n"+golden(t, "messages-silence-v1.txt"), "\n")
	if len(lines) != len(messages) {
		t.Fatalf("%d lines for %d messages", len(lines), len(messages))
	}
	for i, m := range messages {
		fields := strings.Fields(lines[i])
		if !slices.Equal(m.fields(), fields) {
			t.Errorf("wrote %q, want %q", m.fields(), fields)
		}
		later := append([]string{"added", "later"}, fields...)
		if got, err := parseMessage(later); !reflect.DeepEqual(got, m) || err != nil {
			t.Errorf("read %q as %+v, %v", later, got, err)
		}
	}
}

func TestAMalformedMessageNamesItsFault(t *testing.T) {
	for fields, want := range map[string]string{
		"op reset":                              `v is ""`,
		"v 2 op reset":                          `v is "2"`,
		"v 1 cache users key 42":                `op is ""`,
		"v 1 op drop cache users":               `op is "drop"`,
		"v 1 op invalidate cache users tag t":   "use purge with tag fields",
		"v 1 op purge":                          "purge needs a cache",
		"v 1 op delete cache users":             "delete needs a key",
		"v 1 op delete cache users key 1 key 2": "key is given twice",
		"v 1 op purge cache users key 1":        "purge takes no key",
		"v 1 op reset cache users":              "reset takes no cache",
	} {
		if _, err := parseMessage(strings.Fields(fields)); !errors.Is(err, errMalformed) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", fields, err, want)
		}
	}
}

func newRelayZone(t *testing.T, stored string) *shm.Zone {
	t.Helper()
	z, err := shm.New("relay", 256<<10)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { z.Close() })
	if stored != "" {
		if err := z.Set(placeKey, []byte(stored), 0); err != nil {
			t.Fatal(err)
		}
	}
	return z
}

func mustBeginTenure(t *testing.T, relayZone *shm.Zone) *tenure {
	t.Helper()
	c, err := beginTenure(records{zonetest.Core(relayZone)})
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestThePlaceMatchesTheGoldenFile(t *testing.T) {
	stored := golden(t, "place-v1.json")
	want := place{
		Version: 1, Host: "HOST", Tenures: 3,
		Lineage:     "0123456789abcdef0123456789abcdef01234567/0/prong:default",
		Cursor:      entry{"1700000000000-4", message{op: opJoin, from: "HOST"}.fields()}.cursor(),
		Caches:      map[string]string{"users": "1001 1002"},
		BacklogZone: 1003, Backlog: 17, Refused: map[string]uint32{"users": 4},
		Heard: 90 * time.Second, Error: "the server closed the connection",
		Sent: 17, Received: 5, Purges: 1, Malformed: 2,
	}
	relayZone := newRelayZone(t, strings.Replace(stored, "{", `{"added":"later",`, 1))
	if got, _, err := loadPlace(records{zonetest.Core(relayZone)}); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v, %v\nwant %+v", got, err, want)
	}
	if err := mustBeginTenure(t, relayZone).update(func(p *place) { *p = want }); err != nil {
		t.Fatal(err)
	}
	if _, got, _ := loadPlace(records{zonetest.Core(relayZone)}); string(got) != stored {
		t.Errorf("wrote %s\nwant  %s", got, stored)
	}
}

func TestThePlacesFieldsForRestartsAndTheRemoteLevelKeepTheirNames(t *testing.T) {
	got, _, err := loadPlace(records{zonetest.Core(newRelayZone(t, `{"v":1,"former":"EARLIER","remote":["users"],"watched":true,"local":["own"]}`))})
	if want := (place{Version: 1, Former: "EARLIER", Remote: []string{"users"}, Watched: true, Local: []string{"own"}}); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("read %+v, %v\nwant %+v", got, err, want)
	}
}

func TestTheRosterMatchesTheGoldenFile(t *testing.T) {
	key, stored, _ := strings.Cut(golden(t, "roster-v1.txt"), " ")
	relayZone := newRelayZone(t, "{}")
	must.OK(t, relayZone.Set(key, []byte(stored), 0))
	r, err := loadRoster(records{zonetest.Core(relayZone)})
	if want := map[string]time.Duration{"HOST": 90 * time.Second}; err != nil || !reflect.DeepEqual(r.due, want) {
		t.Fatalf("read %+v, %v", r, err)
	}
	must.OK(t, relayZone.Delete(key))
	r.expect("HOST", 90*time.Second)
	must.OK(t, r.save())
	got, err := relayZone.Get(key)
	must.OK(t, err)
	must.Equal(t, string(got), stored)
}

func TestTheTimeOfTheLastPurgeMatchesTheGoldenFile(t *testing.T) {
	key, stored, _ := strings.Cut(golden(t, "fresh-v1.txt"), " ")
	n := Node{cfg: Config{Relay: zonetest.Core(newRelayZone(t, ""))}}
	must.OK(t, n.cfg.records().put(key, []byte(stored), zone.Always))
	must.Equal(t, n.freshSince(place{}), 90*time.Second)
}

func TestAFullRosterLeavesRoomForThePlace(t *testing.T) {
	relayZone := newRelayZone(t, "")
	tenure := mustBeginTenure(t, relayZone)
	r, err := loadRoster(records{zonetest.Core(relayZone)})
	must.OK(t, err)
	for i := range 2 * maxWatched {
		r.expect(fmt.Sprintf("%0*d", maxHostLen, i), math.MaxInt64)
	}
	must.OK(t, r.save())
	must.OK(t, tenure.update(func(p *place) { p.Error = strings.Repeat("x", 32<<10) }))
	r, err = loadRoster(records{zonetest.Core(relayZone)})
	must.OK(t, err)
	must.Equal(t, len(r.due), maxWatched)
}

func TestAPlaceInAnUnknownFormatCountsAsAnotherLineage(t *testing.T) {
	for _, stored := range []string{`{"v":2,"backlog":9}`, "\xff"} {
		if p := mustBeginTenure(t, newRelayZone(t, stored)).get(); p.Lineage == "" || p.Host == "" || p.Backlog != 0 {
			t.Errorf("%q became %+v", stored, p)
		}
	}
}

func TestADeposedRelayCannotMoveThePlace(t *testing.T) {
	relayZone := newRelayZone(t, "")
	first, second := mustBeginTenure(t, relayZone), mustBeginTenure(t, relayZone)
	if err := first.update(func(p *place) { p.Backlog = 7 }); !errors.Is(err, errDeposed) {
		t.Errorf("got %v, want %v", err, errDeposed)
	}
	if err := second.update(func(p *place) { p.Backlog++ }); err != nil {
		t.Fatal(err)
	}
	if p, _, err := loadPlace(records{zonetest.Core(relayZone)}); err != nil || p.Backlog != 1 || p.Host != first.get().Host {
		t.Errorf("the place is %+v, %v", p, err)
	}
}
