package syntax

import (
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

func TestTimes(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "0s": 0, "0.0": 0, "30": 30 * time.Second, "010": 10 * time.Second, "0.3": 300 * time.Millisecond, ".5": 500 * time.Millisecond,
		"500ms": 500 * time.Millisecond, "1h30m": 90 * time.Minute, "1h 30m": 90 * time.Minute, "1.5h": 90 * time.Minute,
		"7d": 7 * day, "2w": 14 * day, "1M": 30 * day, "200y": maxTime,
		"0.0000000000000000000001": 1, "0.0000001ms": 1,
	} {
		if got, err := ParseTime(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v, want %v", text, got, err, want)
		}
	}
	for _, text := range []string{
		"", "s", "-1", "+1", "1.", "1e3", "0x10", "1/2", "1,5", "1us", "1S", "1 s", "1h30", "30m1h", "1s1s", "NaN",
		"200y1ms", "585y", "18446744074", "9223372036854775807ms", "99999999999999999999999999999999999999999999",
	} {
		if got, err := ParseTime(text); err == nil {
			t.Errorf("%q: got %v, want an error", text, got)
		}
	}
}

func TestATimeHasUpToFortyDigitsOnEachSideOfItsPoint(t *testing.T) {
	zeros := strings.Repeat("0", 39)
	if got, err := ParseTime(zeros + "1.5" + zeros + "s"); got != 1500*time.Millisecond || err != nil {
		t.Errorf("with forty digits: got %v, %v, want 1.5s", got, err)
	}
	for _, text := range []string{zeros + "01", zeros + "01.5s", "1.50" + zeros + "s", "1m.50" + zeros + "s"} {
		if got, err := ParseTime(text); err == nil {
			t.Errorf("%q: got %v, want an error", text, got)
		}
	}
}

func TestSizes(t *testing.T) {
	for text, want := range map[string]int64{"0": 0, "512": 512, "64k": 64 << 10, "10M": 10 << 20, "8g": 8 << 30} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("%q: got %v, %v, want %v", text, got, err, want)
		}
	}
	for _, text := range []string{"", "k", "-1", "1.5m", "1kb", "1t", "8589934592g", "17179869185g", "9223372036854775808"} {
		if got, err := ParseSize(text); err == nil {
			t.Errorf("%q: got %v, want an error", text, got)
		}
	}
}

func TestFormattedValuesReadBack(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for range 1000 {
		unit := []time.Duration{1, time.Millisecond, time.Second}[random.IntN(3)]
		d := unit * time.Duration(random.Int64N(int64(maxTime/unit))>>random.IntN(40))
		if got, err := ParseTime(FormatTime(d)); got != d || err != nil {
			t.Errorf("%v came back as %v, %v", d, got, err)
		}
		n := random.Int64N(1<<32) << random.IntN(31)
		if got, err := ParseSize(FormatSize(n)); got != n || err != nil {
			t.Errorf("%v came back as %v, %v", n, got, err)
		}
	}
}
