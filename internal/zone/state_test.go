package zone

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/zeebo/xxh3"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/zone/statefile"
)

// memoryFile is a state file that is never larger than limit, if that is not 0.
type memoryFile struct {
	data  []byte
	limit int
}

var errDiskFull = errors.New("disk full")

func (f *memoryFile) WriteAt(b []byte, at int64) (int, error) {
	end := int(at) + len(b)
	if f.limit != 0 && end > f.limit {
		return 0, errDiskFull
	}
	f.data = append(f.data, make([]byte, max(end-len(f.data), 0))...)
	return copy(f.data[at:], b), nil
}

func keepEverything(string) Edit { return keepAll }

func wantsNoExpired(string) bool { return false }

// zoneAt returns a zone whose clock shows *now, and which is checked at the end.
func zoneAt(t testing.TB, size int64, now *int64) *Zone {
	z, err := New("test", size)
	must.OK(t, err)
	z.SetClock(func() int64 { return *now })
	t.Cleanup(func() {
		defer z.Close()
		must.OK(t, z.Check())
	})
	return z
}

func hours(n int64) *int64 { return new(n * int64(time.Hour)) }

func saveBytes(t testing.TB, z *Zone) []byte {
	var f memoryFile
	must.OK(t, must.Err(z.Save(&f, keepEverything, []byte("a note"))))
	return f.data
}

func restoreBytes(z *Zone, data []byte, downtime time.Duration) (Restored, error) {
	st, err := statefile.Open(bytes.NewReader(data), int64(len(data)))
	if err != nil {
		return Restored{}, err
	}
	return z.restoreAt(z.Now(), downtime, st, keepEverything, wantsNoExpired)
}

func spaceNamed(t testing.TB, z *Zone, name string) Space {
	if name == "" {
		return Dict
	}
	space, err := z.Space(name)
	must.OK(t, err)
	return space
}

// contents describes each entry that has more than downtime to live, or that is a cache's and was stored
// with Keep, as it will be after that.
func contents(t testing.TB, z *Zone, downtime time.Duration, spaces ...string) map[string]string {
	all := map[string]string{}
	for _, spaceName := range spaces {
		space := spaceNamed(t, z, spaceName)
		for _, name := range unpurgedNames(z, space) {
			k, info := z.Key(space, name), Info{}
			value, err := z.Get(nil, &k, Quiet|Stale, &info)
			if z.Expired(info.Deadline) && errors.Is(err, ErrWrongType) {
				continue
			}
			if errors.Is(err, ErrWrongType) {
				value = listAsText(t, z, k)
			} else {
				must.OK(t, err)
			}
			left := time.Duration(0)
			if info.Deadline != 0 {
				left = time.Duration(info.Deadline-z.Now()) - downtime
			}
			if len(value) > 40 {
				value = fmt.Appendf(nil, "%d bytes, sum %x", len(value), xxh3.Hash(value))
			}
			if info.Deadline == 0 || left > 0 || space != Dict && info.meta&metaKeep != 0 {
				all[spaceName+"/"+name] = fmt.Sprintf("%q flags=%d left=%v keep=%t counter=%t",
					value, info.Flags, left, info.meta&metaKeep != 0, info.meta.kind() == kindCounter)
			}
		}
	}
	return all
}

func unpurgedNames(z *Zone, space Space) (names []string) {
	for i := range z.shards {
		for off := range z.shards[i].inBuckets(0, z.geo.buckets) {
			if s := &z.shards[i]; s.entry(off).space == space && !s.isPurged(off) {
				names = append(names, strings.Clone(s.name(off)))
			}
		}
	}
	return names
}

func listAsText(t testing.TB, z *Zone, k Key) (text []byte) {
	c, _, err := z.readList(k)
	must.OK(t, err)
	for range c.length {
		element, pieces, err := z.readElement(k, c, Left)
		must.OK(t, err)
		text, c.from = fmt.Appendf(text, "[%s]", element), c.from+pieces
	}
	return text
}

func mustMatch(t testing.TB, got, want map[string]string) {
	t.Helper()
	for _, key := range slices.Concat(slices.Collect(maps.Keys(got)), slices.Collect(maps.Keys(want))) {
		if got[key] != want[key] {
			t.Fatalf("%s is %q, want %q", key, got[key], want[key])
		}
	}
}

var testSpaces = []string{"", "users", "items"}

// churn makes random changes of every kind, with values of up to longest bytes.
func churn(t testing.TB, z *Zone, now *int64, r *rand.Rand, steps, longest int) {
	for range steps {
		k := z.Key(spaceNamed(t, z, testSpaces[r.IntN(3)]), fmt.Sprint("key", r.IntN(60)))
		value := make([]byte, r.IntN(1+longest>>r.IntN(18)))
		_, _ = rand.NewChaCha8([32]byte{byte(r.Uint32())}).Read(value)
		ttl := time.Duration(r.IntN(4)) * time.Minute
		var err error
		switch op := r.IntN(100); {
		case op < 40:
			err = z.Put(k, &Put{Value: value, Deadline: z.Deadline(ttl), Flags: r.Uint32N(3), Keep: op < 10, NoEvict: op%2 == 0})
		case op < 50:
			_, err = z.Incr(k, r.Int64N(1000)-500, ttl)
		case op < 75:
			_, err = z.Push(k, op%2 == 0, value)
		case op < 80:
			_, err = z.Pop(k, op%2 == 0)
		case op < 85:
			err = z.Delete(k)
		case op < 90:
			err = z.Expire(k, z.Deadline(ttl))
		case op < 99:
			z.Touch(k)
			*now += int64(3 * time.Second)
		case r.IntN(3) == 0:
			err = z.Purge(k.Space)
		}
		if !errors.Is(err, ErrWrongType) && !errors.Is(err, ErrNotFound) && !errors.Is(err, ErrNoMemory) {
			must.OK(t, err)
		}
	}
}

func TestStateGivesBackWhatWasThereInAZoneOfAnySize(t *testing.T) {
	for seed := range uint64(12) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			r, now := rand.New(rand.NewPCG(seed, 1)), hours(5)
			from := zoneAt(t, 8<<20, now)
			churn(t, from, now, r, 600, 200<<10)
			*now++ // an entry that expires at the very moment of the save comes back a nanosecond older
			downtime := time.Duration(r.IntN(3)) * 50 * time.Second
			want, data := contents(t, from, downtime, testSpaces...), saveBytes(t, from)
			saved := len(contents(t, from, 0, "")) + len(unpurgedNames(from, spaceNamed(t, from, "users"))) + len(unpurgedNames(from, spaceNamed(t, from, "items")))

			for _, size := range []int64{8 << 20, 20 << 20, 300 << 10, MinSize} {
				to := zoneAt(t, size, hours(1)) // after a reboot
				count, err := restoreBytes(to, data, downtime)
				must.OK(t, err)
				got := contents(t, to, 0, testSpaces...)
				var keysLeftOut int64
				for key := range want {
					if strings.HasPrefix(key, "/") && got[key] == "" {
						keysLeftOut++
					}
				}
				must.Equal(t, count, Restored{int64(len(got)), int64(saved - len(want)), int64(len(want) - len(got)), keysLeftOut, downtime})
				want := maps.Clone(want)
				if size < from.size {
					maps.DeleteFunc(want, func(key, _ string) bool { return got[key] == "" })
					must.Equal(t, len(got) > 0, true)
				}
				mustMatch(t, got, want)
			}
		})
	}
}

func TestStateStreamsWhatIsTooLongToHold(t *testing.T) {
	from, to := zoneAt(t, 96<<20, hours(1)), zoneAt(t, 80<<20, hours(1))
	value := bytes.Repeat([]byte("0123456"), 16<<20/7)
	must.OK(t, from.Put(from.Key(Dict, "value"), &Put{Value: value, Flags: 7}))
	for _, element := range [][]byte{nil, value, {1}} {
		must.OK(t, must.Err(from.Push(from.Key(Dict, "list"), Right, element)))
	}
	f, err := os.Create(t.TempDir() + "/state")
	must.OK(t, err)
	defer f.Close()

	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	must.OK(t, must.Err(from.Save(f, keepEverything, nil)))
	restoreFile(t, to, f)
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; allocated > uint64(len(value)) {
		t.Errorf("allocated %d bytes, more than the longest value", allocated)
	}
	mustMatch(t, contents(t, to, 0, ""), contents(t, from, 0, ""))
}

func restoreFile(t testing.TB, z *Zone, f *os.File) Restored {
	size, err := f.Seek(0, io.SeekEnd)
	must.OK(t, err)
	st, err := statefile.Open(f, size)
	must.OK(t, err)
	count, err := z.restoreAt(z.Now(), 0, st, keepEverything, wantsNoExpired)
	must.OK(t, err)
	return count
}

func TestStateKeepsTheMostUsedInASmallerZoneAndAgainstEviction(t *testing.T) {
	for _, length := range []int{100, 3000, 40 << 10} {
		from, to := zoneAt(t, 32<<20, hours(1)), zoneAt(t, 1<<20, hours(1)) // no shard of the first fills
		value, keys := make([]byte, length), 4<<20/(length+50)
		for i := range keys {
			k := from.Key(Dict, fmt.Sprint(i))
			must.OK(t, from.Put(k, &Put{Value: value}))
			for range map[int]int{0: 3, 1: 1}[i%20] {
				from.Touch(k)
			}
		}
		count, err := restoreBytes(to, saveBytes(t, from), 0)
		must.OK(t, err)
		if int(count.Entries) < keys/6 || int(count.Entries+count.LeftOut) != keys {
			t.Errorf("values of %d bytes: %+v of %d", length, count, keys)
		}
		for i := range keys / 20 { // the zone is full, so each of these evicts
			must.OK(t, to.Put(to.Key(Dict, fmt.Sprint("new", i)), &Put{Value: value}))
		}
		for i := range keys {
			if _, err := to.Get(nil, new(to.Key(Dict, fmt.Sprint(i))), Quiet, new(Info)); i%20 < 2 && err != nil {
				t.Fatalf("values of %d bytes: key %d, which was used: %v", length, i, err)
			}
		}
	}
}

func TestStateLeavesOutAllButTheUsersLiveEntries(t *testing.T) {
	now := hours(1)
	from, to := zoneAt(t, 1<<20, now), zoneAt(t, 1<<20, now)
	must.OK(t, from.Put(from.Key(Dict, "flushed"), &Put{}))
	must.OK(t, from.FlushAll())
	_, _, err := from.TryLock(from.Key(Locks, "held"), 0)
	must.OK(t, err)
	must.OK(t, from.Publish("channel", []byte("event")))
	must.OK(t, must.Err(from.WordOf(spaceNamed(t, from, "empty"), testWord)))
	must.OK(t, from.Put(from.Key(Dict, "stale"), &Put{Deadline: *now, Keep: true}))
	for _, space := range []string{"edited", "unwanted"} {
		for key, value := range map[string]string{"short": "ab", "long": "a" + strings.Repeat("b", 100<<10), "refused": "no"} {
			must.OK(t, from.Put(from.Key(spaceNamed(t, from, space), key), &Put{Value: []byte(value)}))
		}
	}

	// Each side counts up the first byte.
	filter := func(space string) Edit {
		if space == "unwanted" {
			return nil
		}
		return func(value []byte) bool { value[0]++; return value[1] == 'b' }
	}
	var f memoryFile
	saved, err := from.Save(&f, filter, nil)
	must.OK(t, err)
	must.Equal(t, saved, 2)
	st, err := statefile.Open(bytes.NewReader(f.data), int64(len(f.data)))
	must.OK(t, err)
	must.OK(t, must.Err(to.Restore(st, filter, wantsNoExpired)))

	must.Equal(t, to.hdr.spaces.Load(), 1)
	must.Equal(t, to.Head(), 0)
	must.Equal(t, to.IsHeld(to.Key(Locks, "held")), false)
	for z, want := range map[*Zone]string{from: "ab", to: "cb"} {
		for _, key := range []string{"short", "long"} {
			value, err := z.Get(nil, new(z.Key(spaceNamed(t, z, "edited"), key)), 0, new(Info))
			must.OK(t, err)
			must.Equal(t, string(value[:2]), want)
		}
	}
}

func TestStateCountsTheTimeSpentDown(t *testing.T) {
	saved := statefile.Moment{Wall: time.Unix(1000, 0), Boot: [16]byte{1}, Monotonic: 500e9}
	for name, c := range map[string]struct {
		now  statefile.Moment
		want time.Duration
	}{
		"a restart":                  {statefile.Moment{Wall: time.Unix(1010, 0), Boot: saved.Boot, Monotonic: 510e9}, 10 * time.Second},
		"the wall clock set back":    {statefile.Moment{Wall: time.Unix(10, 0), Boot: saved.Boot, Monotonic: 510e9}, 10 * time.Second},
		"a suspend":                  {statefile.Moment{Wall: time.Unix(1060, 0), Boot: saved.Boot, Monotonic: 510e9}, time.Minute},
		"a reboot":                   {statefile.Moment{Wall: time.Unix(1060, 0), Boot: [16]byte{2}, Monotonic: 5e9}, time.Minute},
		"a machine that is up long":  {statefile.Moment{Wall: time.Unix(1060, 0), Boot: [16]byte{2}, Monotonic: 9000e9}, time.Minute},
		"a reboot and a clock reset": {statefile.Moment{Wall: time.Unix(10, 0), Boot: [16]byte{2}, Monotonic: 510e9}, statefile.UnknownTime},
	} {
		if got := c.now.Since(saved); got != c.want {
			t.Errorf("%s: %v, want %v", name, got, c.want)
		}
	}

	from := zoneAt(t, MinSize, hours(1))
	must.OK(t, from.Put(from.Key(Dict, "for ever"), &Put{}))
	must.OK(t, from.Put(from.Key(Dict, "nearly"), &Put{Deadline: from.Deadline(never)}))
	for downtime, want := range map[time.Duration]Restored{0: {Entries: 2}, statefile.UnknownTime: {Entries: 1, Expired: 1, Downtime: statefile.UnknownTime}} {
		to := zoneAt(t, MinSize, hours(1000))
		count, err := restoreBytes(to, saveBytes(t, from), downtime)
		must.OK(t, err)
		must.Equal(t, count, want)
		must.Equal(t, len(contents(t, to, 0, "")), int(want.Entries)) // the deadline has not wrapped
	}
}

func TestARestoreEndsTheDowntimeAtTheReadingThatDeadlinesCountFrom(t *testing.T) {
	from := zoneAt(t, MinSize, hours(1))
	must.OK(t, from.Put(from.Key(Dict, "k"), &Put{Deadline: from.Deadline(100 * time.Hour)}))
	data := saveBytes(t, from)
	st, err := statefile.Open(bytes.NewReader(data), int64(len(data)))
	must.OK(t, err)
	if st.Saved.Boot == [16]byte{} {
		t.Skip("without a boot ID only the wall clock counts")
	}
	now := hours(2)
	to := zoneAt(t, MinSize, now)
	to.SetClock(func() int64 { return atomic.AddInt64(now, int64(time.Minute)) }) // no two readings agree
	must.OK(t, must.Err(to.Restore(st, keepEverything, wantsNoExpired)))
	var info Info
	must.OK(t, must.Err(to.Get(nil, new(to.Key(Dict, "k")), 0, &info)))
	must.Equal(t, info.Deadline, *hours(101))
}

const stateSample = "statefile/testdata/state-v1.bin"

func TestStateOfVersion1IsStillRead(t *testing.T) {
	data := []byte(must.Read(t, stateSample))
	st, err := statefile.Open(bytes.NewReader(data), int64(len(data)))
	must.OK(t, err)
	must.Equal(t, string(st.Label), "a note")
	must.Equal(t, st.Entries, 5)
	z := zoneAt(t, MinSize, hours(1))
	must.OK(t, must.Err(z.restoreAt(z.Now(), time.Second, st, keepEverything, wantsNoExpired)))
	mustMatch(t, contents(t, z, 0, testSpaces...), map[string]string{
		"/value":      `"text" flags=7 left=0s keep=false counter=false`,
		"/counter":    `"-42" flags=0 left=59s keep=false counter=true`,
		"/list":       `"[a][][bc]" flags=0 left=0s keep=false counter=false`,
		"users/ann":   `"record" flags=0 left=59m59s keep=true counter=false`,
		"items/empty": `"" flags=0 left=0s keep=false counter=false`,
	})
}

func TestStateWithAnyDamageGivesNothing(t *testing.T) {
	sound := []byte(must.Read(t, stateSample))
	refused := func(data []byte, phrases ...string) {
		t.Helper()
		z := zoneAt(t, MinSize, hours(1))
		must.Is(t, must.Err(restoreBytes(z, data, 0)), statefile.ErrUnusable, phrases...)
		mustMatch(t, contents(t, z, 0, testSpaces...), nil)
		must.OK(t, z.Check())
	}
	for i := range sound {
		refused(sound[:i], "cut short")
		damaged := slices.Clone(sound)
		damaged[i] ^= 1 << (i % 8)
		refused(damaged)
	}
	refused(append(slices.Clone(sound), 0), "longer")
	refused([]byte("#!/bin/sh"), "other kind of file")
	refused(slices.Concat(sound[:8], []byte{3}, sound[9:]), "version 3")
}

func TestStateThatDidNotFitOnTheDiskIsNoStateFile(t *testing.T) {
	z := zoneAt(t, MinSize, hours(1))
	must.OK(t, must.Err(restoreBytes(z, []byte(must.Read(t, stateSample)), 0)))
	for limit := len(saveBytes(t, z)) - 1; limit > 0; limit-- {
		f := memoryFile{limit: limit}
		must.Is(t, must.Err(z.Save(&f, keepEverything, []byte("a note"))), errDiskFull)
		must.Is(t, must.Err(statefile.Open(bytes.NewReader(f.data), int64(len(f.data)))), statefile.ErrUnusable)
	}
}

// FuzzState reads its input as a file. Checksums would stop nearly every change at the door, so it
// also reads it as the items, and as the trailer, of a file whose checksums are right.
func FuzzState(f *testing.F) {
	sample := []byte(must.Read(f, stateSample))
	le, headerSize, sectionHeaderSize := binary.LittleEndian, uint64(72), uint64(32)
	trailerAt, savedAt := wordAt(sample, 16), wordAt(sample, 32)
	f.Add(sample, []byte(nil), uint8(0))
	for rest := sample[headerSize:trailerAt]; len(rest) > 0; {
		end := sectionHeaderSize + wordAt(rest, 8)
		f.Add(rest[sectionHeaderSize:end], sample[trailerAt:], rest[4])
		rest = rest[end:]
	}
	seal := func(data, trailer []byte, items uint8) []byte {
		section := le.AppendUint32(le.AppendUint32(nil, uint32(items%statefile.Ranks)), uint32(items))
		section = le.AppendUint64(le.AppendUint64(section, uint64(len(data))), xxh3.Hash(data))
		section = le.AppendUint64(section, xxh3.HashSeed(section, headerSize+savedAt))
		header := slices.Clone(sample[:headerSize-8])
		le.PutUint32(header[12:], uint32(len(trailer)))
		le.PutUint64(header[16:], headerSize+sectionHeaderSize+uint64(len(data)))
		return slices.Concat(le.AppendUint64(header, xxh3.HashSeed(trailer, xxh3.Hash(header))), section, data, trailer)
	}
	must.OK(f, must.Err(restoreBytes(zoneAt(f, MinSize, hours(1)), seal(nil, sample[trailerAt:], 0), 0)))
	f.Fuzz(func(t *testing.T, data, trailer []byte, items uint8) {
		for _, file := range [][]byte{data, seal(data, trailer, items)} {
			z := zoneAt(t, 256<<10, hours(1))
			if _, err := restoreBytes(z, file, time.Second); err != nil {
				must.Is(t, err, statefile.ErrUnusable)
				stats, err := z.Stats()
				must.OK(t, err)
				must.Equal(t, stats.Entries, 0)
			}
			contents(t, z, 0, "")
			saveBytes(t, z)
		}
	})
}
