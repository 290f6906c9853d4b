package zone

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

// A master and its workers may be of different releases, and both use the word.
func TestTheVacancyWordMatchesItsGoldenFile(t *testing.T) {
	const at = 184
	var got strings.Builder
	describe := func(vacancy string, z *Zone) { fmt.Fprintf(&got, "%s %d %x\n", vacancy, at, z.mem[at:at+4]) }
	written, vacant := zoneAt(t, MinSize, hours(1)), zoneAt(t, MinSize, hours(1))
	describe("unwatched", written)
	must.OK(t, must.Err(written.WatchVacancy()))
	describe("watched", written)
	must.OK(t, written.Put(written.Key(Dict, "k"), &Put{}))
	describe("occupied", written)
	must.OK(t, must.Err(vacant.WatchVacancy()))
	must.Equal(t, vacant.Seal(), true)
	describe("sealed", vacant)

	golden, err := os.ReadFile("testdata/vacancy-v1.txt")
	must.OK(t, err)
	must.Equal(t, got.String(), string(golden))

	for line := range strings.Lines(string(golden)) {
		var vacancy string
		var word []byte
		must.OK(t, must.Err(fmt.Sscanf(line, "%s 184 %x", &vacancy, &word)))
		z := zoneAt(t, MinSize, hours(1))
		copy(z.mem[at:], word)
		must.Equal(t, z.IsStillVacant(), vacancy == "watched")
		must.Equal(t, errors.Is(z.Put(z.Key(Dict, "k"), &Put{}), ErrClosed), vacancy == "sealed")
	}
}
