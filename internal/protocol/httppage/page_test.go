package httppage

import (
	"bytes"
	"encoding/hex"
	"net/http"
	"reflect"
	"testing"
	"time"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/testutil/must"
)

// samples are pages of format 1 as they lie in zones, state files and Redis. They are never edited.
var samples = []struct {
	shape uint32
	value string
	page  Page
}{
	{
		0x8063032f,
		"01" + "00" + "c800" + "0000000000000000" + "0000000000000000" + "00000000000000000000000000000000" +
			"0504030201000000" + "00ca9a3b00000000" + "ffffffffffffffff" + "0000000000000000" +
			"00000000" + "01000000" + "04000000" + "45746167" + "03000000" + "223122" + "626f6479",
		Page{
			Status: 200, Header: Header{{"Etag", `"1"`}}, Body: []byte("body"),
			Terms: Terms{Born: time.Unix(0, 0x0102030405), Lifetime: time.Second, WhileRevalidating: Unsaid, Vary: []string{}},
		},
	},
	{
		0x1d3c5a97,
		"01" + "01" + "9401" + "0807060504030201" + "1817161514131211" + "000102030405060708090a0b0c0d0e0f" +
			"0100000000000000" + "0200000000000000" + "0300000000000000" + "0400000000000000" +
			"02000000" + "01000000" + "41" + "02000000" + "4263" +
			"02000000" + "01000000" + "58" + "00000000" + "01000000" + "58" + "01000000" + "79",
		Page{
			Status: 404, Header: Header{{"X", ""}, {"X", "y"}}, Body: []byte{},
			Terms:   Terms{Born: time.Unix(0, 1), Lifetime: 2, WhileRevalidating: 3, IfError: 4, IsPublic: true, Vary: []string{"A", "Bc"}},
			Version: 0x0102030405060708, Family: 0x1112131415161718, Variant: Variant{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15},
		},
	},
}

func recordOf(t testing.TB, sample int) l2.Record {
	value, err := hex.DecodeString(samples[sample].value)
	must.OK(t, err)
	return l2.Record{Shape: samples[sample].shape, Value: value}
}

func TestFormat1IsReadAndWritten(t *testing.T) {
	for i, sample := range samples {
		if got, ok := Decode(new(recordOf(t, i))); !ok || !reflect.DeepEqual(*got, sample.page) {
			t.Errorf("got %+v, %v; want %+v", got, ok, sample.page)
		}
		var r l2.Record
		sample.page.Encode(&r)
		must.Equal(t, hex.EncodeToString(r.Value), sample.value)
		must.Equal(t, r.Shape, sample.shape)
	}
}

func TestWhatIsNoPageIsRefused(t *testing.T) {
	for name, damage := range map[string]func(*l2.Record){
		"a not-found":    func(r *l2.Record) { r.NotFound = true },
		"another shape":  func(r *l2.Record) { r.Shape++ },
		"another format": func(r *l2.Record) { r.Value[0]++ },
		"no status":      func(r *l2.Record) { r.Value[2], r.Value[3] = 0, 0 },
		"a huge count":   func(r *l2.Record) { r.Value[headSize+3] = 0xff },
	} {
		r := recordOf(t, 1)
		damage(&r)
		if p, ok := Decode(&r); ok {
			t.Errorf("%s: got %+v", name, p)
		}
	}
	for r := recordOf(t, 1); len(r.Value) > 0; { // it has no body, so every byte is needed
		r.Value = r.Value[:len(r.Value)-1]
		if p, ok := Decode(&r); ok {
			t.Errorf("cut to %d bytes: got %+v", len(r.Value), p)
		}
	}
}

func FuzzPage(f *testing.F) {
	for i := range samples {
		f.Add(recordOf(f, i).Value)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		var r l2.Record
		if p, ok := Decode(&l2.Record{Shape: shape, Value: b}); ok {
			if p.Encode(&r); !bytes.Equal(r.Value, b) || p.Size() != len(b) {
				t.Errorf("%+v, of the size %d, is written as %x", p, p.Size(), r.Value)
			}
		}
		want, half := samples[1].page, len(b)/2
		want.Vary, want.Header, want.Body = []string{string(b[:half])}, Header{{string(b[half:]), string(b)}}, append([]byte{}, b...)
		want.Encode(&r)
		if got, ok := Decode(&r); !ok || !reflect.DeepEqual(*got, want) {
			t.Errorf("got %+v, %v; want %+v", got, ok, want)
		}
	})
}

func TestAHeaderIsReadInAnyCaseAndNeverChanged(t *testing.T) {
	h := append(HeaderOf(http.Header{"X-A": {"1", "2"}}), Field{"X-B", ""}, Field{"x-a", "3"})
	must.Equal(t, len(h.Without("X-a")), 1)
	must.Equal(t, h.Get("X-a"), "1, 2, 3")
	value, found := h.Lookup("x-b")
	must.Equal(t, value == "" && found && h.Has("x-b") && !h.Has("X-C"), true)
}
