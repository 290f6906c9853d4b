//go:build linux && !prong_portable

package processes

import (
	"bytes"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/prong/prong/internal/eventlog"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/shm"
)

// scenarioSize gives two shards, and pieces of about 7.5 KiB.
const scenarioSize = 256 * kib

// scenario is one write, to be interrupted at every point.
type scenario struct {
	prepare func(*shm.Zone) error // after the entries that all scenarios have
	write   func(*shm.Zone) error
	opts    []shm.Option
}

func text(letter byte, n int) []byte { return bytes.Repeat([]byte{letter}, n) }

func set(key string, n int, opts ...shm.SetOption) func(*shm.Zone) error {
	return func(z *shm.Zone) error { return z.Set(key, text('N', n), 0, opts...) }
}

// fill leaves no room for another value of n bytes.
func fill(n int, ttl time.Duration) func(*shm.Zone) error {
	return func(z *shm.Zone) error {
		for i := range 3 * scenarioSize / n {
			if err := z.Set("fill "+strconv.Itoa(i), text('f', n), ttl, shm.NoEvict()); err != nil && !errors.Is(err, shm.ErrNoMemory) {
				return err
			}
		}
		return nil
	}
}

var scenarios = map[string]scenario{
	"insert":                   {write: set("new", 100)},
	"overwrite in place":       {write: set("small", 101, shm.Flags(1))},
	"overwrite":                {write: set("small", 900)},
	"delete":                   {write: func(z *shm.Zone) error { return z.Delete("small") }},
	"expire":                   {write: func(z *shm.Zone) error { return z.Expire("large", time.Hour) }},
	"incr":                     {write: func(z *shm.Zone) error { return must.Err(z.Incr("counter", 1<<40-1, 0)) }},
	"incr digits":              {write: func(z *shm.Zone) error { return must.Err(z.Incr("digits", 1, 0)) }},
	"insert a large value":     {write: set("new", 20*kib)},
	"overwrite a large value":  {write: set("large", 9*kib)},
	"shrink a large value":     {write: set("large", 10)},
	"delete a large value":     {write: func(z *shm.Zone) error { return z.Delete("large") }},
	"start a list":             {write: func(z *shm.Zone) error { return must.Err(z.RPush("new", text('N', 10))) }},
	"push a large element":     {write: func(z *shm.Zone) error { return must.Err(z.LPush("list", text('N', 9*kib))) }},
	"pop a large element":      {write: func(z *shm.Zone) error { return must.Err(z.RPop("list")) }},
	"pop the last element":     {write: func(z *shm.Zone) error { return must.Err(z.LPop("single")) }},
	"publish":                  {write: func(z *shm.Zone) error { return eventlog.Open(zonetest.Core(z)).Append("c", text('N', 50)) }},
	"publish with a trail":     {write: func(z *shm.Zone) error { return eventlog.Open(zonetest.Core(z)).Publish("c", text('N', 50)) }},
	"spread a large value":     {write: set("large", 20*kib+1, shm.NoEvict())},
	"lock":                     {write: func(z *shm.Zone) error { return must.Err(z.TryLock("lock", 0)) }},
	"flush all":                {write: (*shm.Zone).FlushAll},
	"evict":                    {prepare: fill(3000, 0), write: set("new", 7000), opts: []shm.Option{shm.Evicting()}},
	"move keys and a list":     {prepare: punchSmallHoles, write: set(strings.Repeat("long key ", 300), 10)},
	"reclaim what has expired": {prepare: fillAndExpire, write: set("new", 7000, shm.NoEvict())},
	"scatter over holes":       {prepare: punchHoles, write: set("new", 7000, shm.NoEvict())},
}

func fillAndExpire(z *shm.Zone) error {
	err := fill(3000, 0)(z)
	for i := range 40 {
		_ = z.Expire("fill "+strconv.Itoa(i), 1)
	}
	return err
}

// punchHoles deletes every third value in the order of their addresses. So whatever the zone's seed,
// each shard has holes and no two of them merge.
func punchHoles(z *shm.Zone) error {
	b := make(image, z.Size())
	err := errors.Join(fill(3000, 0)(z), must.Err(z.File().ReadAt(b, 0)))
	for i, key := range regexp.MustCompile(`fill \d+`).FindAll(b, -1) {
		if i%3 == 0 {
			err = errors.Join(err, z.Delete(string(key)))
		}
	}
	return err
}

// punchSmallHoles fills the zone with values and lists, and deletes the values, which leaves no hole for a long key.
func punchSmallHoles(z *shm.Zone) (err error) {
	const n = 700
	for i := range n {
		_ = z.Set("fill "+strconv.Itoa(i), text('f', 100), 0)
		_, _ = z.RPush("list "+strconv.Itoa(i), text('e', 20))
		_, _ = z.RPush("list "+strconv.Itoa(i), text('e', 20))
	}
	for i := range n {
		err = errors.Join(err, z.Delete("fill "+strconv.Itoa(i)))
	}
	return err
}

func runScenario(zs zones, name string) error {
	arm()
	if name == "recover" {
		return must.Err(zs[0].Stats())
	}
	return scenarios[name].write(zs[0])
}

// image is the bytes of a zone. In a copy of them, every holder of a lock is dead.
type image []byte

func imageOf(t *testing.T, z *shm.Zone) image {
	b := make(image, z.Size())
	must.OK(t, must.Err(z.File().ReadAt(b, 0)))
	return b
}

// open returns a copy of the zone, for the caller to close.
func (b image) open(t *testing.T) *shm.Zone {
	fd, err := unix.MemfdCreate("copy", unix.MFD_CLOEXEC)
	must.OK(t, err)
	f := os.NewFile(uintptr(fd), "copy")
	defer f.Close()
	must.OK(t, must.Err(f.Write(b)))
	z, err := shm.Attach(f)
	must.OK(t, err)
	return z
}

// outcome is all that can be seen of a zone.
type outcome struct {
	contents  map[string]string
	emptyFree int64 // with the events that it has
}

// inspect reads a zone to its end, as a survivor would, and empties it.
func inspect(t *testing.T, z *shm.Zone) outcome {
	t.Helper()
	o := outcome{contents: map[string]string{}}
	_, _ = z.Get("small") // a reader, with no lock, may be the first to come by
	must.OK(t, z.Check())
	for key, err := range z.Keys() {
		must.OK(t, err)
		ttl, _ := z.TTL(key)
		e, err := z.GetEntry(key)
		for errors.Is(err, shm.ErrWrongType) {
			if element, popErr := z.LPop(key); popErr == nil {
				e.Value = append(append(e.Value, element...), ',')
			} else if err = popErr; errors.Is(err, shm.ErrNotFound) {
				err = nil
			}
		}
		must.OK(t, err)
		o.contents[key] = fmt.Sprint(len(e.Value), " bytes, sum ", crc32.ChecksumIEEE(e.Value), ", flags ", e.Flags, ", expires ", ttl > 0)
	}
	log := eventlog.Open(zonetest.Core(z))
	_, last, _ := log.Read(log.Head())
	o.contents["the log"] = fmt.Sprint(log.Head(), string(last))
	lock, err := z.TryLock("lock", 0)
	must.OK(t, err)
	// Publishing up to the same event replaces any that was left unannounced.
	for log.Head() < 2 {
		must.OK(t, log.Append("c", text('N', 50)))
	}
	must.OK(t, errors.Join(lock.Unlock(), z.FlushAll(), z.Check()))
	st, err := z.Stats()
	must.OK(t, err)
	o.emptyFree = st.Free
	return o
}

// expectation is the zone before a scenario's write and after it.
type expectation struct {
	start         image
	before, after outcome
}

func (s scenario) expectation(t *testing.T) expectation {
	z, err := shm.New("scenario", scenarioSize, s.opts...)
	must.OK(t, err)
	defer z.Close()
	must.OK(t, errors.Join(
		z.Set("gap", text('g', 300), 0), z.Set("small", text('s', 105), 0), z.Set("digits", []byte("41"), 0),
		z.Set("large", text('l', 20*kib), 0), must.Err(z.Incr("counter", 1<<40-1, 0)), must.Err(z.RPush("single", nil)),
		must.Err(z.RPush("list", text('a', 5))), must.Err(z.RPush("list", text('b', 9*kib))),
		z.Delete("gap"), eventlog.Open(zonetest.Core(z)).Append("c", []byte("first")),
	))
	if s.prepare != nil {
		must.OK(t, s.prepare(z))
	}
	e := expectation{start: imageOf(t, z)}
	e.before = inspect(t, z)

	written := e.start.open(t)
	must.OK(t, s.write(written))
	done := imageOf(t, written).open(t)
	defer done.Close()
	must.OK(t, written.Close())
	e.after = inspect(t, done)
	return e
}

// verify asserts that each key is as before the write or as after it, and that no memory has leaked.
func (e expectation) verify(t *testing.T, z *shm.Zone, when string) {
	t.Helper()
	defer z.Close()
	defer func() {
		if t.Failed() {
			t.Log("interrupted at", when)
		}
	}()
	got := inspect(t, z)
	for _, o := range []outcome{got, e.before} {
		for key := range o.contents {
			if v := got.contents[key]; v != e.before.contents[key] && v != e.after.contents[key] {
				t.Fatalf("%q is %q; before: %q, after: %q", key, v, e.before.contents[key], e.after.contents[key])
			}
		}
	}
	// The events stay, and a block may be up to 8 bytes longer than asked for.
	if free := got.emptyFree; free < min(e.before.emptyFree, e.after.emptyFree)-8 {
		t.Fatalf("%d bytes are free in the emptied zone; before: %d, after: %d", free, e.before.emptyFree, e.after.emptyFree)
	}
}
