package httpcache

import (
	"testing"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/internal/zone"
)

// The space, the key and the values are a pinned sample, which is never edited.
func TestMarksOfVersion1AreRead(t *testing.T) {
	const hashOfABC = "\x06\xb0\x5a\xb6\x73\x3a\x61\x85\x78\xaf\x5f\x94\x89\x2f\x39\x50"
	z := zonetest.Core(zonetest.New(t, 1<<20))
	space, err := z.Space("pages\x00marks")
	must.OK(t, err)
	m, err := openMarks(z, "pages")
	must.OK(t, err)
	for value, want := range map[string]mark{
		"c\x01": {audience: withCredentials, count: 1},
		"e\x10": {audience: everyone, count: settledAt},
		"c":     {}, "e": {}, // a value of another length is no mark
	} {
		must.OK(t, z.Put(z.Key(space, hashOfABC), &zone.Put{Value: []byte(value)}))
		must.Equal(t, m.of("abc"), want)
	}
}
