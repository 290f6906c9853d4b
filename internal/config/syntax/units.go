package syntax

import (
	"fmt"
	"math"
	"math/big"
	"regexp"
	"strconv"
	"strings"
	"time"
)

const (
	day  = 24 * time.Hour
	year = 365 * day

	// maxTime leaves room to add any time to the clock without overflow.
	maxTime = 200 * year

	// maxDigits bounds the arithmetic on each side of a time's point. It is not part of timePart,
	// which every worker compiles as it starts, and which a counted repeat makes many times larger.
	maxDigits = 40
)

// timeUnits are nginx's, largest first.
var timeUnits = []struct {
	name string
	size time.Duration
}{
	{"y", year}, {"M", 30 * day}, {"w", 7 * day}, {"d", day},
	{"h", time.Hour}, {"m", time.Minute}, {"s", time.Second}, {"ms", time.Millisecond},
}

var (
	timePart   = regexp.MustCompile(`^([0-9]+(?:\.[0-9]+)?|\.[0-9]+)([A-Za-z]*) *`)
	sizeFormat = regexp.MustCompile(`^([0-9]+)([kKmMgG]?)$`)
	sizeShifts = map[string]int{"": 0, "k": 10, "m": 20, "g": 30}
)

// ParseTime reads "500ms", "1h30m" or a bare number of seconds. It rounds up to
// a nanosecond, so that only zero is zero, which often means "for ever".
func ParseTime(s string) (time.Duration, error) {
	malformed := fmt.Errorf("%.40q is not a time: write it like 500ms, 30s, 1h30m or 7d, largest unit first", s)
	total, units := new(big.Rat), timeUnits
	for rest := s; ; {
		part := timePart.FindStringSubmatch(rest)
		if part == nil {
			return 0, malformed
		}
		if whole, fraction, _ := strings.Cut(part[1], "."); max(len(whole), len(fraction)) > maxDigits {
			return 0, malformed
		}
		unit := part[2]
		if part[1] == s {
			unit = "s"
		}
		for len(units) > 0 && units[0].name != unit {
			units = units[1:]
		}
		if len(units) == 0 {
			return 0, malformed
		}
		amount, _ := new(big.Rat).SetString(part[1]) // timePart admits only decimals
		total.Add(total, amount.Mul(amount, big.NewRat(int64(units[0].size), 1)))
		units, rest = units[1:], rest[len(part[0]):]
		if rest == "" {
			break
		}
	}
	if total.Cmp(big.NewRat(int64(maxTime), 1)) > 0 {
		return 0, fmt.Errorf("%.40q is longer than the limit of %dy", s, maxTime/year)
	}
	d := time.Duration(new(big.Int).Quo(total.Num(), total.Denom()).Int64())
	if !total.IsInt() {
		d++
	}
	return d, nil
}

// FormatTime is the inverse of [ParseTime].
func FormatTime(d time.Duration) string {
	if d%time.Millisecond != 0 {
		return strings.TrimRight(fmt.Sprintf("%d.%09d", d/time.Second, d%time.Second), "0") + "s"
	}
	if d == 0 {
		return "0"
	}
	var b strings.Builder
	for _, unit := range timeUnits {
		if unit.size <= day && d >= unit.size {
			fmt.Fprintf(&b, "%d%s", d/unit.size, unit.name)
			d %= unit.size
		}
	}
	return b.String()
}

// ParseSize reads a number of bytes, with an optional k, m or g.
func ParseSize(s string) (int64, error) {
	match := sizeFormat.FindStringSubmatch(s)
	if match == nil {
		return 0, fmt.Errorf("%.40q is not a size: write a whole number like 512, 64k, 10m or 1g", s)
	}
	shift := sizeShifts[strings.ToLower(match[2])]
	n, err := strconv.ParseInt(match[1], 10, 64)
	if err != nil || n > math.MaxInt64>>shift {
		return 0, fmt.Errorf("%.40q is too large", s)
	}
	return n << shift, nil
}

// FormatSize is the inverse of [ParseSize].
func FormatSize(n int64) string {
	for _, unit := range []string{"g", "m", "k"} {
		if shift := sizeShifts[unit]; n > 0 && n%(1<<shift) == 0 {
			return strconv.FormatInt(n>>shift, 10) + unit
		}
	}
	return strconv.FormatInt(n, 10)
}
