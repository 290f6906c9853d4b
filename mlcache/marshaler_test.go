package mlcache_test

import (
	"encoding/json"
	"errors"
	"net/netip"
	"net/url"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/mlcache"
)

// price shows its amount only to JSON.
type price struct {
	Currency string
	cents    int
}

func (p price) MarshalJSON() ([]byte, error) { return json.Marshal([]any{p.Currency, p.cents}) }
func (p *price) UnmarshalJSON(b []byte) error {
	return json.Unmarshal(b, &[]any{&p.Currency, &p.cents})
}

// shownPrice cannot read back what it shows.
type shownPrice struct {
	Currency string
	cents    int
}

func (p shownPrice) MarshalJSON() ([]byte, error) { return json.Marshal([]any{p.Currency, p.cents}) }

// article has JSON methods that ignore its unexported field.
type article struct {
	Source   string
	compiled string
}

func (a article) MarshalJSON() ([]byte, error)  { return json.Marshal(a.Source) }
func (a *article) UnmarshalJSON(b []byte) error { return json.Unmarshal(b, &a.Source) }

// nullByte cannot read what it writes for NULL.
type nullByte struct {
	Byte  byte
	Valid bool
}

func (n nullByte) MarshalBinary() ([]byte, error) {
	if !n.Valid {
		return nil, nil
	}
	return []byte{n.Byte}, nil
}

func (n *nullByte) UnmarshalBinary(b []byte) error {
	if len(b) != 1 {
		return errors.New("not one byte")
	}
	*n = nullByte{b[0], true}
	return nil
}

func TestATypeThatMarshalsItselfComesBackWhole(t *testing.T) {
	type embeds struct {
		price
		Name string
	}
	comesBackWhole(t, price{"EUR", 500})
	comesBackWhole(t, map[price][]*embeds{{"EUR", 1}: {{price{"USD", 2}, "n"}, nil}})
}

func TestNullEmptyAndZeroValuesStayApart(t *testing.T) {
	type row struct {
		Null, Zero nullByte
		Empty      []int `json:",omitempty"`
		Never      *time.Time
		Nothing    **int
	}
	comesBackWhole(t, row{Zero: nullByte{Valid: true}, Empty: []int{}, Never: new(time.Time), Nothing: new(*int)})
}

func TestAnInterfaceKeepsTheTypeOfWhatItHolds(t *testing.T) {
	comesBackWhole(t, map[string]any{
		"addr": netip.IPv6Loopback(), "price": &price{"EUR", 1}, "names": map[int]string{1: "a"}, "n": 1,
		"wait": time.Second, "url": &url.URL{Host: "h", User: url.User("ada"), Path: "db"}, "list": []string{}, "none": (*tree)(nil),
	})
	comesBackWhole(t, map[string]any{"bytes": []byte{1}})
}

func TestAValueThatNoMarshalerRestoresIsRefusedWithItsTypeAndTheCure(t *testing.T) {
	twin := func() any { type local struct{ N int }; return local{} }
	type local struct{ N int }
	h, ctx := newHost(t), t.Context()
	for phrase, err := range map[string]error{
		"mlcache_test.visit cannot": openFor[[]*visit](t, h).Set(ctx, "k", []*visit{{hook: func() {}}}),
		"mlcache_test.local cannot": open[[]any](h, "c").Set(ctx, "k", []any{local{}, twin()}),
	} {
		if err == nil {
			t.Fatalf("no error, want %q", phrase)
		}
		must.Say(t, err.Error(), phrase, "or give the cache a Codec")
	}
}

func TestAnEntryOfAMarshalerIsAbsentToAPlainStructWithItsExportedFields(t *testing.T) {
	h := newHost(t)
	must.OK(t, openFor[price](t, h).Set(t.Context(), "k", price{"EUR", 1}))
	must.Equal(t, levelOf(openFor[price](t, h), nil), mlcache.L2)
	must.Equal(t, levelOf(openFor[struct{ Currency string }](t, h), nil), mlcache.Miss)
}
