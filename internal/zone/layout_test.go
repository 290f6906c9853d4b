package zone

import (
	"reflect"
	"testing"
	"unsafe"

	"github.com/prong/prong/internal/sys"
)

func TestStructuresHaveTheSizesOfTheFormat(t *testing.T) {
	space, _ := reflect.TypeFor[entry]().FieldByName("space")
	sum, _ := reflect.TypeFor[header]().FieldByName("sum")
	for name, c := range map[string][2]uintptr{
		"header":       {reflect.TypeFor[header]().Size(), headerSize},
		"identity":     {sum.Offset, identitySize},
		"to kind":      {unsafe.Offsetof(header{}.kind), 12},
		"to idMask":    {unsafe.Offsetof(header{}.idMask), 120},
		"to aside":     {unsafe.Offsetof(shardHeader{}.aside), 112},
		"to refusals":  {unsafe.Offsetof(shardHeader{}.refusals), 152},
		"to spaces":    {unsafe.Offsetof(header{}.spaces), 132},
		"to owners":    {unsafe.Offsetof(header{}.owners), 176},
		"to bell":      {unsafe.Offsetof(header{}.bell), 192},
		"shard header": {reflect.TypeFor[shardHeader]().Size(), shardHeaderSize},
		"lane":         {reflect.TypeFor[lane]().Size(), cacheLine},
		"entry":        {space.Offset + space.Type.Size(), entrySize},
	} {
		if c[0] != c[1] {
			t.Errorf("%s has %d bytes, want %d", name, c[0], c[1])
		}
	}
}

// Every hold of a mutex covers one shard at most, so this bounds them all.
func TestShardsDoNotGrowWithTheZone(t *testing.T) {
	for size := int64(MinSize); size <= maxSize; size += size/37 + 1 {
		g := geometryOf(size)
		end := int64(g.shardsAt) + int64(g.shards)*int64(g.shardSize)
		if g.shardSize > maxShardSize || end > size || g.groups == 0 || binOf(g.heapSize()) >= binCount {
			t.Fatalf("size %d: %+v", size, g)
		}
	}
}

// The geometry is part of the format: a live zone is read by later programs.
func TestGeometryIsThatOfVersion1(t *testing.T) {
	for size, want := range map[int64]geometry{
		MinSize:  {64, 64, 1792, 2304, 1, 9984, 2, 64, 1472, 1728, 1807, 1920, 9976},
		1 << 20:  {512, 256, 3584, 5632, 4, 260736, 63, 2016, 1920, 9984, 12022, 14080, 260728},
		64 << 20: {4096, 16384, 17920, 148992, 32, 2092480, 510, 16320, 5504, 70784, 87132, 103488, 2092472},
		5 << 30:  {4096, 65536, 17920, 542208, 2560, 2096896, 511, 16352, 5504, 70912, 87295, 103680, 2096888},
	} {
		if got := geometryOf(size); got != want {
			t.Errorf("size %d: %d", size, got)
		}
	}
}

func TestCheckFindsEachKindOfDamage(t *testing.T) {
	for name, spoil := range map[string]func(s *shard, off uint32){
		"free count":   func(s *shard, _ uint32) { s.hdr.free += 8 },
		"entry count":  func(s *shard, _ uint32) { s.hdr.entries++ },
		"lost bucket":  func(s *shard, off uint32) { s.buckets[s.bucketOf(s.keyAt(off).hash)] = 0 },
		"key":          func(s *shard, off uint32) { s.entry(off).keyLen = 0 },
		"queue":        func(s *shard, off uint32) { s.entry(off).older = off },
		"value length": func(s *shard, off uint32) { s.entry(off).meta += 100 << 8 },
		"block size":   func(s *shard, off uint32) { *s.block(off) += 8 },
		"deadline":     func(s *shard, off uint32) { s.entry(off).deadline = 1 },
		"leaked block": func(s *shard, _ uint32) { s.carve(s.fitting(64), 64) },
		"header":       func(s *shard, _ uint32) { *sys.At[byte](s.z.mem, 24)++ },
		"lost piece": func(s *shard, _ uint32) {
			off := s.entry(s.hdr.queues[queueSmall].oldest).newer
			s.remove(off, s.keyAt(off).hash)
		},
		"lost head": func(s *shard, _ uint32) {
			off := s.hdr.queues[queueSmall].newest
			s.unindex(off, s.keyAt(off).hash)
			s.freeBlocks(off)
		},
	} {
		z, err := New("z", 64<<10)
		if err != nil {
			t.Fatal(err)
		}
		small := z.Key(Dict, "small")
		if z.Put(small, &Put{Value: []byte("v")}) != nil || z.Put(z.Key(Dict, "large"), &Put{Value: make([]byte, 10_000)}) != nil || z.Check() != nil {
			t.Fatal("the zone is not sound to begin with")
		}
		spoil(&z.shards[0], z.shards[0].find(&small))
		if z.Check() == nil {
			t.Errorf("%s: not found", name)
		}
		_ = z.Close()
	}
}
