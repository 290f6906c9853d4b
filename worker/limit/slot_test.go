package limit_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/shm"
	"github.com/prong/prong/worker/limit"
)

func acquire(t testing.TB, l *limit.Limiter, key string, most int) *limit.Slot {
	t.Helper()
	slot, err := l.Acquire(key, most)
	must.OK(t, err)
	return slot
}

func free(t testing.TB, z *shm.Zone) int64 {
	st, err := z.Stats()
	must.OK(t, err)
	return st.Free
}

func TestASecondReleaseFreesNobodyElsesSlot(t *testing.T) {
	l := open(t, zonetest.New(t, 64*kib), "api")
	first := acquire(t, l, "k", 1)
	first.Release()
	acquire(t, l, "k", 1)
	first.Release()
	refused, err := l.Acquire("k", 1)
	must.Is(t, err, limit.ErrFull)
	refused.Release()
	new(limit.Slot).Release()
	must.Is(t, must.Err(l.Acquire("k", 1)), limit.ErrFull)
}

// The zone has only small holes, so the entry of a key that many hold is scattered over them.
func TestSlotsAgreeWithACountWhileProcessesComeAndDie(t *testing.T) {
	r, random := newRig(t, 128*kib), rand.New(rand.NewPCG(1, 2))
	empty := free(t, r.zone)
	for i := 0; r.zone.Set(strconv.Itoa(i), make([]byte, 110), 0) == nil; i++ {
	}
	for i := 0; i < 1000; i += 2 {
		must.OK(t, r.zone.Delete(strconv.Itoa(i)))
	}
	type process struct {
		*limit.Limiter
		zone  *shm.Zone
		slots []*limit.Slot
	}
	processes, held := make([]process, 150), 0
	for step := range 20_000 {
		p := &processes[random.IntN(len(processes))]
		if p.zone == nil {
			p.Limiter, p.zone = r.process()
		}
		switch choice := random.IntN(100); {
		case choice == 0:
			must.OK(t, p.zone.Close())
			held, *p = held-len(p.slots), process{}
			r.Advance(100 * time.Millisecond)
		case choice < 40 && len(p.slots) > 0:
			p.slots[0].Release()
			held, p.slots = held-1, p.slots[1:]
		default:
			most := max(held+random.IntN(3)-random.IntN(2), 1)
			slot, err := p.Acquire("k", most)
			if err != nil && !errors.Is(err, limit.ErrFull) || (err == nil) != (held < most) {
				t.Fatalf("step %d: %d of %d are held, and Acquire gives %v", step, held, most, err)
			}
			if err == nil {
				held, p.slots = held+1, append(p.slots, slot)
			}
		}
	}
	must.OK(t, r.zone.Check())
	for _, p := range processes {
		for _, slot := range p.slots {
			slot.Release()
		}
	}
	must.OK(t, r.zone.FlushAll())
	must.Equal(t, free(t, r.zone), empty)
}

func TestOnlyADeadHoldersSlotsComeFreeAndWithin100Milliseconds(t *testing.T) {
	r := newRig(t, 64*kib)
	l, _ := r.process()
	idle, _ := r.process()
	dying, handle := r.process()
	acquire(t, idle, "k", 3)
	lost := acquire(t, dying, "k", 3)
	acquire(t, dying, "k", 3)
	r.Advance(year)
	must.Is(t, must.Err(l.Acquire("k", 3)), limit.ErrFull)

	must.OK(t, handle.Close())
	r.Advance(100 * time.Millisecond)
	acquire(t, l, "k", 3)
	acquire(t, l, "k", 3)
	lost.Release()
	must.Is(t, must.Err(l.Acquire("k", 3)), limit.ErrFull)
}

// full returns a limiter whose key "k" has that many slots held, by four other processes.
func full(t testing.TB, z *shm.Zone, most int) *limit.Limiter {
	for i := range 4 {
		l := open(t, zonetest.Attach(t, z), "api")
		for range (most + i) / 4 {
			acquire(t, l, "k", most)
		}
	}
	return open(t, z, "api")
}

// BenchmarkRefusedAcquire has the times.
func TestARefusalHasNoMoreToReadAtAHigherMaxAndAllocatesNothing(t *testing.T) {
	var left []int64
	for _, most := range []int{10, 10_000} {
		z := zonetest.New(t, 64*kib)
		l := full(t, z, most)
		must.Equal(t, testing.AllocsPerRun(100, func() { must.Is(t, must.Err(l.Acquire("k", most)), limit.ErrFull) }), 0)
		left = append(left, free(t, z))
	}
	must.Equal(t, slices.Min(left), slices.Max(left))
}

func BenchmarkRefusedAcquire(b *testing.B) {
	for _, most := range []int{10, 10_000} {
		b.Run(fmt.Sprint("max=", most), func(b *testing.B) {
			l := full(b, zonetest.New(b, mib), most)
			b.ReportAllocs()
			for b.Loop() {
				if _, err := l.Acquire("k", most); err == nil {
					b.Fatal("a slot was free")
				}
			}
		})
	}
}

func BenchmarkAcquireAndRelease(b *testing.B) {
	l := open(b, zonetest.New(b, mib), "api")
	b.ReportAllocs()
	for b.Loop() {
		slot, err := l.Acquire("k", 10)
		must.OK(b, err)
		slot.Release()
	}
}
