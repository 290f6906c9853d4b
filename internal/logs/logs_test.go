package logs

import (
	"bytes"
	"encoding/json"
	"log/slog"
	"math"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
)

const hostile = "a\x1b[2J\r\nb\x7f\u009b\u202e\U000e0001\"\\é"

func sample() *Request {
	return &Request{
		Time: time.Date(2026, 3, 4, 5, 6, 7, 0, time.UTC), Duration: 1500 * time.Microsecond,
		Remote: "127.0.0.1", Status: 200, Bytes: 12,
		Method: []byte("GET"), URI: []byte("/a?b=c"), Protocol: []byte("HTTP/1.1"),
		Host: []byte("example.test"), UserAgent: []byte("curl/8"),
	}
}

func requireOnePrintableLine(t *testing.T, line string) {
	t.Helper()
	text, ended := strings.CutSuffix(line, "\n")
	if !ended || strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }) {
		t.Errorf("not one printable line: %q", line)
	}
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func open(t *testing.T, path string) *os.File {
	t.Helper()
	f, err := Open(path)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { f.Close() })
	return f
}

func TestControlCharactersStayTextInTheErrorLog(t *testing.T) {
	for _, asJSON := range []bool{false, true} {
		var out bytes.Buffer
		log := New(&out, slog.LevelInfo, asJSON)
		log.Debug("below the level")
		log.Info(hostile, hostile, hostile, "del", "\x7f", "bytes", []byte(hostile))
		requireOnePrintableLine(t, out.String())
		if asJSON {
			var got struct{ Msg string }
			if err := json.Unmarshal(out.Bytes(), &got); err != nil || got.Msg != hostile {
				t.Errorf("message came back as %q, %v", got.Msg, err)
			}
		}
	}
}

func TestPrintableEscapesOnlyWhatATerminalWouldObey(t *testing.T) {
	if got, want := Printable("é \"x\"\x1b\n\xff\u202e"), `é "x"\x1b\n\xff\u202e`; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestALineGoesToTheFileThatWasInUseWhenItWasLogged(t *testing.T) {
	old, next := filepath.Join(t.TempDir(), "old"), filepath.Join(t.TempDir(), "next")
	a := spooled(NewAccess(open(t, old), false, 0, slog.New(slog.DiscardHandler)))
	a.Log(sample())
	a.Replace(open(t, next))
	a.Log(sample())
	a.Flush()
	if got := read(t, old); strings.Count(got, "\n") != 1 || read(t, next) != got {
		t.Errorf("the files hold %q and %q", got, read(t, next))
	}
}

func TestAccessFormats(t *testing.T) {
	for asJSON, want := range map[bool]string{
		false: `127.0.0.1 - - [04/Mar/2026:05:06:07 +0000] "GET /a?b=c HTTP/1.1" 200 12 "-" "curl/8"`,
		true: `{"time":"2026-03-04T05:06:07Z","worker":3,"remote":"127.0.0.1","method":"GET","host":"example.test",` +
			`"uri":"/a?b=c","protocol":"HTTP/1.1","status":200,"bytes":12,"duration_us":1500,"referer":"","user_agent":"curl/8"}`,
	} {
		f := format{json: asJSON, worker: 3}
		if got := string(f.appendLine(nil, sample())); got != want+"\n" {
			t.Errorf("got  %swant %s", got, want)
		}
	}
}

func TestTheLongestAccessLineIsPrintableAndFitsAPipe(t *testing.T) {
	for _, asJSON := range []bool{false, true} {
		for pad := range 12 {
			long := []byte(strings.Repeat("x", pad) + strings.Repeat(hostile+"\xff", 1000))
			r := sample()
			r.Remote, r.Bytes, r.Duration = strings.Repeat("ffff:", 12), math.MaxInt, math.MaxInt64
			r.Method, r.URI, r.Protocol, r.Host, r.Referer, r.UserAgent = long, long, long, long, long, long
			line := (&format{json: asJSON, worker: 1000}).appendLine(nil, r)
			requireOnePrintableLine(t, string(line))
			if len(line) > pipeBatch || asJSON && !json.Valid(line) || !asJSON && bytes.Count(line, []byte(`"`)) != 6 {
				t.Fatalf("%d bytes: %s", len(line), line)
			}
		}
	}
}

func TestAccessLinesAreHeldThenFlushedUnasked(t *testing.T) {
	path := filepath.Join(t.TempDir(), "access.log")
	a := spooled(NewAccess(open(t, path), false, 0, slog.New(slog.DiscardHandler)))
	r := sample()
	if allocs := testing.AllocsPerRun(5000, func() { a.Log(r) }); allocs != 0 {
		t.Errorf("%v allocations a line", allocs)
	}
	must.Eventually(t, "the last lines in the file", func() bool { return strings.Count(read(t, path), "\n") == 5001 })
}
