package codec

import (
	"database/sql"
	"fmt"
	"math/big"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
)

// pinned returns a line of the sample: the type, its shape, and the bytes of a value that has come back whole from them.
func pinned[V any](t *testing.T, value V) string {
	t.Helper()
	c, err := Default[V]()
	must.OK(t, err)
	b, err := c.Encode(value)
	must.OK(t, err)
	back, err := c.Decode(b)
	must.OK(t, err)
	must.Equal(t, fmt.Sprint(back), fmt.Sprint(value))
	return fmt.Sprintf("%T %08x %x\n", &value, c.Shape, b)
}

// Entries outlive the program in zones, state files and Redis. To change these bytes, begin
// another version: see exactPrefix.
func TestTheExactFormHasTheBytesOfVersion1(t *testing.T) {
	type order struct {
		Extra any
		At    time.Time
		Items []string `cbor:",omitempty"`
		Total *big.Rat
		Link  *url.URL
		Note  sql.NullString
	}
	paris, err := time.LoadLocation("Europe/Paris")
	must.OK(t, err)
	at := time.Date(2024, 7, 1, 12, 0, 0, 5, paris)
	got := strings.Join([]string{
		pinned[any](t, []any{1, int8(-2), uint64(3), float32(0.5), "text", []byte{4}, nil, true, time.Second}),
		pinned(t, map[string]any{"n": 1}),
		pinned(t, at),
		pinned(t, order{7, at, []string{}, big.NewRat(1, 3), &url.URL{Scheme: "https", User: url.User("ann"), Host: "h"}, sql.NullString{Valid: true}}),
		pinned(t, order{}),
		pinned[any](t, []byte{1}),
	}, "")
	must.Equal(t, got, must.Read(t, "testdata/exact-v1.txt"))
}

func TestALaterVersionOfTheExactFormDoesNotDecode(t *testing.T) {
	type simple struct{ N int }
	refusesVersion2[any](t)
	refusesVersion2[int](t)
	refusesVersion2[[]int](t)
	refusesVersion2[simple](t)
	refusesVersion2[time.Time](t)
	refusesVersion2[*big.Rat](t)
}

func refusesVersion2[V any](t *testing.T) {
	t.Helper()
	c, err := Default[V]()
	must.OK(t, err)
	if value, err := c.Decode([]byte("\xc0\x83\x02\x00\x00")); err == nil {
		t.Errorf("it was read as the %T %v", value, value)
	}
}
