package foreign

import (
	"fmt"
	"math/big"
	"net/netip"
	"testing"
	"time"

	"github.com/cockroachdb/apd/v3"
	gofrs "github.com/gofrs/uuid/v5"
	"github.com/google/uuid"
	govalues "github.com/govalues/decimal"
	"github.com/guregu/null/v6"
	"github.com/guregu/null/v6/zero"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/samber/mo"
	"github.com/shopspring/decimal"
	"golang.org/x/text/language"
)

var when = time.Date(2026, 1, 2, 3, 4, 5, 6, time.FixedZone("IST", 19800))

func TestUUIDsComeBackWhole(t *testing.T) {
	id := uuid.MustParse("f47ac10b-58cc-4372-a567-0e02b2c3d479")
	identical(t, id)
	identical(t, uuid.NullUUID{UUID: id, Valid: true}, uuid.NullUUID{Valid: true})
	identical(t, gofrs.UUID(id))
	identical(t, gofrs.NullUUID{UUID: gofrs.UUID(id), Valid: true})
	identical(t, map[uuid.NullUUID]int{{}: 1, {Valid: true}: 2})
}

func TestDecimalsComeBackWhole(t *testing.T) {
	identical[decimal.Decimal](t)
	identical[decimal.NullDecimal](t)
	for _, text := range []string{"0", "0.00", "1.50", "-12345678901234567.8", "-3", "100"} {
		sameDecimal := func(a, b decimal.Decimal) bool { return a.Equal(b) && a.Exponent() == b.Exponent() }
		d := decimal.RequireFromString(text)
		whole(t, d, sameDecimal)
		whole(t, decimal.NewNullDecimal(d), func(a, b decimal.NullDecimal) bool { return b.Valid && sameDecimal(a.Decimal, b.Decimal) })
		identical(t, govalues.MustParse(text))

		// Arithmetic leaves a representation that parsing would not give.
		a, _, err := apd.NewFromString(text)
		if err == nil {
			_, err = apd.BaseContext.WithPrecision(60).Quo(a, a, apd.New(3, 0))
		}
		if err != nil {
			t.Fatal(err)
		}
		whole(t, a, func(a, b *apd.Decimal) bool { return a.CmpTotal(b) == 0 })
	}
}

func TestNullableTypesComeBackWhole(t *testing.T) {
	identical(t, null.StringFrom(""), null.StringFrom("a"))
	identical(t, null.IntFrom(0))
	identical(t, null.FloatFrom(0.1))
	identical(t, null.TimeFrom(when), null.TimeFrom(time.Time{}))
	identical(t, null.ValueFrom([]int{}))
	identical(t, zero.NewString("", true))
	identical(t, mo.Some(""), mo.Some("a"))
	identical(t, mo.Some(0))
}

func TestPgxTypesComeBackWhole(t *testing.T) {
	identical(t, pgtype.Text{Valid: true})
	identical(t, pgtype.Int8{Int64: -1, Valid: true})
	identical(t, pgtype.Float8{Float64: 0.1, Valid: true})
	identical(t, pgtype.UUID{Bytes: [16]byte{1}, Valid: true})
	identical(t, pgtype.Numeric{Int: big.NewInt(150), Exp: -2, Valid: true}, pgtype.Numeric{NaN: true, Valid: true})
	identical(t, pgtype.Timestamptz{Time: when, Valid: true}, pgtype.Timestamptz{InfinityModifier: pgtype.Infinity, Valid: true})
	identical(t, pgtype.Date{Time: time.Date(-44, 3, 15, 0, 0, 0, 0, time.UTC), Valid: true})
	identical(t, pgtype.Interval{Months: 1, Valid: true})
	identical(t, pgtype.Hstore{"null": nil, "empty": new("")})
	identical(t, pgtype.Range[pgtype.Int4]{Lower: pgtype.Int4{Valid: true}, LowerType: pgtype.Inclusive, UpperType: pgtype.Unbounded, Valid: true})
	identical(t, pgtype.Array[string]{Elements: []string{}, Valid: true})
	// What pgx.RowToMap gives.
	identical(t, map[string]any{
		"id": [16]byte{1}, "n": int32(1), "at": when, "net": netip.MustParsePrefix("::1/64"), "sum": pgtype.Numeric{Int: big.NewInt(1), Valid: true},
	})
}

func TestLanguageTagsComeBackWhole(t *testing.T) {
	for _, tag := range []language.Tag{{}, language.BritishEnglish, language.MustParse("de-CH-u-co-phonebk"), language.Make("sr-Latn")} {
		whole(t, tag, func(a, b language.Tag) bool { return fmt.Sprint(a) == fmt.Sprint(b) })
	}
}
