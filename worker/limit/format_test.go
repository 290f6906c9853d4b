package limit_test

import (
	"encoding/hex"
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/internal/zone"
	"github.com/prong/prong/worker/limit"
)

// The sample has a line for each entry: its space, key, deadline and value. Workers of different
// releases share these in a zone, and a state file has the rates.
const sample = "testdata/entries-v1.txt"

var (
	sampleRate = limit.Rate{N: 3, Per: time.Second, Burst: 1}
	sampleKeys = []string{"short", "a token that is longer than sixteen bytes"}
	clients    = []net.Addr{&net.TCPAddr{IP: net.IPv4(192, 0, 2, 1)}, &net.TCPAddr{IP: net.ParseIP("2001:db8::1")}, &net.UnixAddr{}}
)

func TestEntriesAreWrittenAsInVersion1(t *testing.T) {
	r := newRig(t, 64*kib)
	l, z := open(t, r.zone, "api"), zonetest.Core(r.zone)
	for _, key := range sampleKeys {
		allowN(t, l, key, sampleRate, 1)
	}
	for _, from := range clients {
		direct(t, l, limit.Rule{Rate: sampleRate}, "fast")(from)
	}
	allowN(t, l, "burst", fiveADay, 2)
	acquire(t, l, "short", 2)
	acquire(t, l, "short", 2)

	want, entries := must.Read(t, sample), 0
	for _, space := range []zone.Space{8, 9} {
		for name, err := range z.Names(space) {
			must.OK(t, err)
			k, info := z.Key(space, name), zone.Info{}
			value, err := z.Get(nil, &k, zone.Quiet, &info)
			must.OK(t, err)
			if line := fmt.Sprintf("%d %x %d %x\n", space, name, info.Deadline, value); !strings.Contains(want, line) {
				t.Errorf("the sample lacks %s", line)
			}
			entries++
		}
	}
	must.Equal(t, entries, strings.Count(want, "\n"))
	must.Equal(t, strings.Contains(want, hex.EncodeToString([]byte("token"))), false)
}

func TestEntriesOfVersion1AreRead(t *testing.T) {
	r := newRig(t, 64*kib)
	z := zonetest.Core(r.zone)
	for line := range strings.Lines(must.Read(t, sample)) {
		var space zone.Space
		var name string
		var put zone.Put
		must.OK(t, must.Err(fmt.Sscanf(line, "%d %x %d %x", &space, &name, &put.Deadline, &put.Value)))
		must.OK(t, z.Put(z.Key(space, name), &put))
	}
	l, _ := r.process()
	for _, key := range sampleKeys {
		must.Equal(t, allowN(t, l, key, sampleRate, 1), limit.Verdict{RetryAfter: 333_333_334})
	}
	for _, from := range clients {
		must.Equal(t, direct(t, l, limit.Rule{Rate: sampleRate}, "std")(from), "429 1")
	}
	must.Equal(t, allowN(t, l, "burst", fiveADay, 0).Remaining, 3)
	acquire(t, l, "short", 3)
	must.Is(t, must.Err(l.Acquire("short", 3)), limit.ErrFull)
}
