package main

import (
	"database/sql"
	"encoding/json"
	"fmt"
	"math"
	"math/big"
	"net"
	"net/netip"
	"net/url"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/prong/prong/mlcache"
)

// openers has a cache for each way in which a value can be stored.
var openers = []opener{
	of(text),
	of(func(n int) []byte { return []byte(text(n)) }),
	of(func(n int) int64 { return math.MinInt64 + int64(n) }),
	of(func(n int) []float64 { return []float64{float64(n) / 3, math.Inf(1)} }),
	of(func(n int) map[int][]string { return map[int][]string{n: {text(n)}, -1: nil} }),
	of(when),
	of(func(n int) *big.Int { return new(big.Int).Lsh(big.NewInt(int64(n+1)), 200) }),
	of(func(n int) json.RawMessage { return fmt.Appendf(nil, `{"n": %d}`, n) }),
	of(func(n int) map[string]any {
		return map[string]any{"text": text(n), "list": []any{1.5, nil, true, uint64(n), int64(-1)}, "when": when(n)}
	}),
	of(func(n int) any { return text(n) }),
	of(func(n int) *tree { return &tree{n, []*tree{{N: 1}, nil}} }),
	of(newUser),
	of(func(n int) *user { return new(newUser(n)) }),
	of(newRow),
	of(newHost),
	of(func(n int) code { return code{text(n)} }),
	of(func(n int) struct{ C colour } { return struct{ C colour }{colour(n)} }),
	of(func(n int) []int { return []int{n} }, mlcache.Codec("json",
		func(v []int) ([]byte, error) { return json.Marshal(v) },
		func(b []byte) (v []int, err error) { return v, json.Unmarshal(b, &v) })),
	of(func(n int) money { return money{"EUR", n + 1} }),
	of(func(n int) []struct{ Price *money } { return []struct{ Price *money }{{&money{"EUR", n + 1}}} }),
	of(func(n int) map[string]any { return map[string]any{"addr": netip.AddrFrom4([4]byte{10, 0, 0, byte(n)})} }),
	of(func(n int) []note { return []note{{Valid: true}, {text(n), true}} }),
	of(func(n int) any { return n }),
	of(func(n int) map[string]any { return map[string]any{"user": newUser(n)} }),
	of(func(n int) time.Time { return when(n).In(time.FixedZone("IST", 19800)) }),
	of(func(n int) user { return user{ID: n, Tags: []string{}} }),
	of(func(int) *time.Time { return new(time.Time) }),
}

func text(n int) string { return fmt.Sprint("\xffvalue ", n) }

func when(n int) time.Time { return time.Unix(1_800_000_000+int64(n), 123456789).UTC() }

type tree struct {
	N        int
	Children []*tree
}

type stamps struct{ Created, Deleted time.Time }

type user struct {
	stamps
	ID       int      `json:"id"`
	Name     string   `json:"name,omitempty"`
	Tags     []string `json:"tags,omitempty"`
	Score    *float64
	Digest   [4]byte
	Lease    time.Duration
	Secret   string `json:"-" cbor:"secret"`
	Skipped  string `cbor:"-"`
	compiled func()
}

func newUser(n int) user {
	return user{stamps{Created: when(n)}, n, text(n), []string{"a"}, new(0.0), [4]byte{byte(n)}, time.Hour, "s", "", nil}
}

type row struct {
	Name, Missing sql.NullString
	Seen          sql.NullTime
	Count         sql.Null[int32]
	Text, Null    pgtype.Text
	ID            pgtype.UUID
	Amount        pgtype.Numeric
	At            pgtype.Timestamptz
}

func newRow(n int) row {
	return row{
		Name: sql.NullString{Valid: true}, Seen: sql.NullTime{Time: when(n), Valid: true}, Count: sql.Null[int32]{V: int32(n), Valid: true},
		Text: pgtype.Text{String: text(n), Valid: true}, ID: pgtype.UUID{Bytes: [16]byte{byte(n)}, Valid: true},
		Amount: pgtype.Numeric{Int: big.NewInt(int64(n + 1)), Exp: -2, Valid: true}, At: pgtype.Timestamptz{Time: when(n), Valid: true},
	}
}

type host struct {
	Addr, None netip.Addr
	Prefix     netip.Prefix
	IP         net.IP
	URL        *url.URL
	Share      *big.Rat
}

func newHost(n int) host {
	addr := netip.AddrFrom4([4]byte{10, 0, 0, byte(n)})
	return host{
		Addr: addr, Prefix: netip.PrefixFrom(addr, 8), IP: net.IPv4(10, 0, 0, byte(n)), Share: big.NewRat(1, 3),
		URL: &url.URL{Scheme: "https", User: url.UserPassword("ada", "p@ss"), Host: "example.com", Path: fmt.Sprint("/", n)},
	}
}

// code is stored through its text form.
type code struct{ text string }

func (c code) MarshalText() ([]byte, error)  { return []byte(c.text), nil }
func (c *code) UnmarshalText(b []byte) error { c.text = string(b); return nil }

// colour has a text form for output only.
type colour int

func (colour) MarshalText() ([]byte, error) { return []byte("red"), nil }

// money shows its amount only to JSON.
type money struct {
	Currency string
	cents    int
}

func (m money) MarshalJSON() ([]byte, error) { return json.Marshal([]any{m.Currency, m.cents}) }
func (m *money) UnmarshalJSON(b []byte) error {
	return json.Unmarshal(b, &[]any{&m.Currency, &m.cents})
}

// note takes empty text for NULL.
type note struct {
	Text  string
	Valid bool
}

func (n note) MarshalText() ([]byte, error)  { return []byte(n.Text), nil }
func (n *note) UnmarshalText(b []byte) error { *n = note{string(b), len(b) > 0}; return nil }
