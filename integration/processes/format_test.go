//go:build linux && !prong_portable

package processes

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/prong/prong/internal/eventlog"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/ipc"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
)

// The images in testdata were written by the first release, and are never written again: every later
// program must read them and go on writing to them. A new format adds images of its own.
const (
	valuesImage = "testdata/zone-v1.gz"
	missesImage = "testdata/misses-v1.gz"
)

type profile struct {
	Name  string `json:"name"`
	Born  time.Time
	Roles []string
}

var ada = profile{"Ada", time.Date(1815, 12, 10, 0, 0, 0, 1, time.UTC), []string{"admin"}}

func cacheOn[V any](t *testing.T, z *shm.Zone, name string, opts ...mlcache.Option) *mlcache.Cache[V] {
	c, err := mlcache.New[V](name, z, append(opts, mlcache.IPC(ipc.New(z)), mlcache.Logger(slog.New(slog.DiscardHandler)))...)
	must.OK(t, err)
	return c
}

// writeImages makes images like them.
func writeImages(t *testing.T) {
	z, misses, ctx := zonetest.New(t, scenarioSize), zonetest.New(t, shm.MinSize), t.Context()
	var clock zonetest.Clock
	clock.Drive(z, misses)
	must.OK(t, errors.Join(punchHoles(z), z.Set("scattered", text('c', 7000), 0, shm.NoEvict())))
	for i := range 300 {
		must.OK(t, z.Delete("fill "+strconv.Itoa(i)))
	}
	texts, purged := cacheOn[string](t, z, "texts", mlcache.TTL(0), mlcache.NegTTL(0)), cacheOn[string](t, z, "purged")
	must.OK(t, errors.Join(
		z.Set("small", text('s', 105), 0), z.Set("flagged", []byte("f"), time.Hour, shm.Flags(7)), z.Set("expired", []byte("e"), 1),
		z.Set("large", text('l', 20*kib), 0), z.Set("kept large", text('k', 20*kib), 0), must.Err(z.Incr("counter", -42, 0)),
		must.Err(z.RPush("list", text('a', 5))), must.Err(z.LPush("list", text('b', 9*kib))), must.Err(z.TryLock("lock", 0)),
		texts.Set(ctx, "value", "v"), texts.SetNotFound(ctx, "miss"), texts.Set(ctx, "resurrected", "r", mlcache.TTL(1)),
		cacheOn[[]byte](t, z, "bytes").Set(ctx, "value", []byte{0, 1}), cacheOn[profile](t, z, "profiles").Set(ctx, "ada", ada),
		cacheOn[string](t, z, "apart", mlcache.MissZone(misses)).SetNotFound(ctx, "miss"),
		purged.Set(ctx, "value", "v"), purged.Purge(ctx), ipc.New(z).Publish("news", []byte("hello")),
	))
	clock.Advance(1)
	_, _, err := texts.Get(ctx, "resurrected", func(context.Context, string) (string, error) { return "", io.EOF }, mlcache.ResurrectTTL(time.Hour))
	must.OK(t, err)
	// Dead writers leave a doomed chain, a declared intent, and a journal under a held mutex.
	for _, death := range [][2]string{
		{"delete a large value", "chain: piece reaped"}, {"push a large element", "list: element written"}, {"overwrite in place", "rewrite: half copied"},
	} {
		must.Equal(t, runToItsFate(t, command("scenario", death[0], zones{z}, killAt(death[1]))), death[1])
	}
	for path, z := range map[string]*shm.Zone{valuesImage: z, missesImage: misses} {
		var packed bytes.Buffer
		w := gzip.NewWriter(&packed)
		must.OK(t, errors.Join(must.Err(w.Write(imageOf(t, z))), w.Close()))
		must.OK(t, os.WriteFile(path, packed.Bytes(), 0o644))
	}
}

func readImage(t *testing.T, path string) *shm.Zone {
	packed, err := os.ReadFile(path)
	must.OK(t, err)
	r, err := gzip.NewReader(bytes.NewReader(packed))
	must.OK(t, err)
	b, err := io.ReadAll(r)
	must.OK(t, err)
	z := image(b).open(t)
	t.Cleanup(func() { _ = z.Close() })
	return z
}

func says[V any](t *testing.T, c *mlcache.Cache[V], key, want string) {
	t.Helper()
	value, level, err := c.Get(t.Context(), key, nil)
	must.Equal(t, fmt.Sprintf("%v %v %v", value, level, err), want)
}

func TestAZoneOfTheFirstReleaseOpensWhole(t *testing.T) {
	if os.Getenv("PRONG_WRITE_IMAGES") != "" {
		writeImages(t)
	}
	z, misses := readImage(t, valuesImage), readImage(t, missesImage)
	var clock zonetest.Clock
	clock.Advance(1)
	clock.Drive(z, misses)
	must.OK(t, errors.Join(z.Check(), misses.Check()))

	var keys []string
	for key, err := range z.Keys() {
		must.OK(t, err)
		keys = append(keys, key)
	}
	must.Equal(t, fmt.Sprintf("%q", slices.Sorted(slices.Values(keys))), `["counter" "flagged" "kept large" "list" "scattered" "small"]`)
	for key, want := range map[string]shm.Entry{
		"small": {Value: text('N', 101), Flags: 1}, "flagged": {Value: []byte("f"), Flags: 7}, "expired": {Value: []byte("e"), Stale: true},
		"scattered": {Value: text('c', 7000)}, "kept large": {Value: text('k', 20*kib)}, "counter": {Value: []byte("-42")},
	} {
		got, err := z.GetStale(key)
		must.OK(t, err)
		must.Equal(t, fmt.Sprint(got), fmt.Sprint(want))
	}
	ttl, _ := z.TTL("flagged")
	must.Equal(t, ttl, time.Hour-1)
	for _, want := range [][]byte{text('b', 9*kib), text('a', 5), nil} {
		got, _ := z.LPop("list")
		must.Equal(t, string(got), string(want))
	}

	texts := cacheOn[string](t, z, "texts")
	says(t, texts, "value", "v L2 <nil>")
	says(t, texts, "miss", " L2 not found")
	says(t, texts, "resurrected", "r STALE <nil>")
	says(t, cacheOn[[]byte](t, z, "bytes"), "value", "[0 1] L2 <nil>")
	says(t, cacheOn[profile](t, z, "profiles"), "ada", fmt.Sprint(ada, " L2 <nil>"))
	says(t, cacheOn[string](t, z, "apart", mlcache.MissZone(misses)), "miss", " L2 not found")
	says(t, cacheOn[string](t, z, "purged"), "value", " MISS not found")

	log, events := eventlog.Open(zonetest.Core(z)), ""
	for n := range log.Head() {
		channel, payload, err := log.Read(n + 1)
		must.OK(t, err)
		if e, err := l2.ParseEvent(payload); err == nil {
			payload = fmt.Append(nil, e.Key, e.Purge)
		}
		events += fmt.Sprintf("%s %s, ", channel, payload)
	}
	must.Equal(t, events, "mlcache:texts valuefalse, mlcache:texts missfalse, mlcache:texts resurrectedfalse, mlcache:bytes valuefalse, "+
		"mlcache:profiles adafalse, mlcache:apart missfalse, mlcache:purged valuefalse, mlcache:purged true, news hello, ")

	sum, err := z.Incr("counter", 43, 0)
	must.Equal(t, sum, 1)
	must.OK(t, errors.Join(err, must.Err(z.TryLock("lock", 0)), texts.Set(t.Context(), "value", "w"), fill(100, 0)(z), z.Check()))
}
