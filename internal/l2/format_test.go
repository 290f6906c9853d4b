package l2

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"testing"

	"github.com/zeebo/xxh3"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/internal/zone"
)

func TestEntriesAndEventsHaveTheBytesOfFormat1(t *testing.T) {
	r := Record{Value: []byte("v"), WriteID: 0x0102030405060709, Shape: 0x0a0b0c0d, Raw: true, Resurrected: true}
	must.Equal(t, hex.EncodeToString(r.encode()), "01"+"06"+"0d0c0b0a"+"0907060504030201"+"76")
	must.Equal(t, hex.EncodeToString(Event{Key: "k", Zone: 0x0102}.Append(nil)), "01"+"00"+"0201000000000000"+"6b")
	must.Equal(t, hex.EncodeToString(Event{Purge: true}.Append(nil)), "01"+"01"+"0000000000000000")
}

func TestTagsHaveTheirPinnedBytes(t *testing.T) {
	tags, err := NewTags("tt", "a", "tt")
	must.OK(t, err)
	r := Record{Value: []byte("v"), WriteID: 0x0102030405060709, Shape: 0x0a0b0c0d, Raw: true, Tags: tags, since: 0x0506}
	must.Equal(t, hex.EncodeToString(r.encode()), "02"+"04"+"0d0c0b0a"+"0907060504030201"+"0605000000000000"+"07000000"+"010061"+"02007474"+"76")
	r.Composite = true
	must.Equal(t, r.encode()[1], 0x0c)
	must.Equal(t, hex.EncodeToString(Event{Expire: true, Key: "k"}.Append(nil)), "01"+"02"+"0000000000000000"+"6b")
	must.Equal(t, hex.EncodeToString(Event{Tags: tags}.Append(nil)), "01"+"03"+"0000000000000000"+"010061"+"02007474")
}

// FuzzDecode checks that whatever is accepted as an entry or an event means what its bytes say.
func FuzzDecode(f *testing.F) {
	f.Add((&Record{Value: []byte("v"), WriteID: 1, NotFound: true}).encode())
	f.Add(Event{Key: "k", Zone: 1}.Append(nil))
	f.Add((&Record{WriteID: 1, Tags: "\x01\x00t"}).encode())
	f.Add(Event{Tags: "\x01\x00t"}.Append(nil))
	f.Add([]byte{2, 0})
	f.Fuzz(func(t *testing.T, b []byte) {
		var r Record
		if r.decode(b) {
			known := bytes.Clone(b)
			known[1] &= traitNotFound | traitResurrected | traitRaw | traitComposite
			must.Equal(t, string(r.encode()), string(known))
		}
		if e, err := ParseEvent(b); err == nil {
			must.Equal(t, string(e.Append(nil)), string(b))
		}
	})
}

// Workers of two versions read each other's terms, so the meaning of each bit is fixed.
func TestTheTermWordHasItsPinnedBits(t *testing.T) {
	ours := terms{zones: 0x89abcdef}
	must.Equal(t, fmt.Sprint(ours.isOwn(0), ours.isOwn(0x89abcdef_12345678), ours.isOwn(0x01234567_12345678)), "false true false")
	must.Equal(t, ours.newTerm()>>32, 0x89abcdef)
}

func TestALoadsNoteHasItsPinnedBytes(t *testing.T) {
	s, err := Cache{Name: "c", Values: zonetest.Core(zonetest.New(t, 1<<20))}.Open()
	must.OK(t, err)
	k, err := s.Key("k")
	must.OK(t, err)
	at := s.lockKey(noteSpace, k, 1, new(lockName))
	for ending, afterID := range map[Ending]string{Unstored: "", Failed: "\x02", Private: "\x03"} {
		s.writeNote(k, 1, ending)
		written, err := s.locks.Get(nil, &at, 0, new(zone.Info))
		must.OK(t, err)
		must.Equal(t, string(written[8:]), afterID)
		must.OK(t, s.locks.Put(at, &zone.Put{Value: []byte("\x01\x02\x00\x00\x00\x00\x00\x00" + afterID)}))
		must.Equal(t, s.readNote(k, 1), note{0x0201, ending})
	}
}

// Later versions find a cache's term by this key, among the names of the spaces.
func TestACachesTermHasItsPinnedKeyAndValue(t *testing.T) {
	s, err := Cache{Name: "c", Values: zonetest.Core(zonetest.New(t, 1<<20))}.Open()
	must.OK(t, err)
	stored := func(afterID string) string {
		const spaceOfNames = 4
		k := s.values.Key(spaceOfNames, string(binary.LittleEndian.AppendUint64(nil, s.values.ID()))+afterID)
		decimal, err := s.values.Get(nil, &k, 0, new(zone.Info))
		must.OK(t, err)
		return string(decimal)
	}
	current, err := s.terms.enter()
	must.OK(t, err)
	must.Equal(t, stored("\x10\x00"), fmt.Sprint(int64(current)))
}

func TestANotFoundInAMissZoneHasItsTermForAValue(t *testing.T) {
	s, err := Cache{Name: "c", Values: zonetest.Core(zonetest.New(t, 1<<20)), Misses: zonetest.Core(zonetest.New(t, 1<<20))}.Open()
	must.OK(t, err)
	k, err := s.Key("k")
	must.OK(t, err)
	must.OK(t, must.Err(s.Write(k, &Record{NotFound: true, WriteID: 9})))
	written, err := s.misses.Get(nil, new(s.misses.Key(s.missSpace, "k")), 0, new(zone.Info))
	must.OK(t, err)
	scope := binary.LittleEndian.AppendUint32(nil, uint32(s.values.ID())+1)
	term := binary.LittleEndian.AppendUint64(nil, uint64(s.terms.current()))
	must.Equal(t, hex.EncodeToString(written), fmt.Sprintf("0101%x0900000000000000%x", scope, term))
}

func TestAPendingWriteHasItsPinnedLock(t *testing.T) {
	s, err := Cache{Name: "c", Values: zonetest.Core(zonetest.New(t, 1<<20)), Locks: zonetest.Core(zonetest.New(t, 1<<20))}.Open()
	must.OK(t, err)
	for _, name := range []string{"k", ""} {
		sum := xxh3.HashString128Seed(name, s.values.ID())
		hash := binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(nil, sum.Lo), sum.Hi)
		k := s.values.Key(2, string(hash)+"\x10\x00"+"\x00\x00\x00\x00")
		end, _ := s.BeginWrite(name)
		must.Equal(t, fmt.Sprint(s.values.IsHeld(k), s.IsBeingWritten("k"), s.IsBeingWritten("other")), fmt.Sprint(true, true, name == ""))
		endSecond, isLocked := s.BeginWrite(name) // gives up waiting, and leaves the lock to its holder
		endSecond()
		must.Equal(t, isLocked, false)
		must.Equal(t, s.values.IsHeld(k), true)
		end()
		must.Equal(t, s.IsBeingWritten("k"), false)
	}
}
