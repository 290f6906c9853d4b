package logs

import (
	"encoding/json"
	"fmt"
	"math"
	"regexp"
	"strings"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

// lineWith sets keys and values in turn.
func lineWith(r *Request, asJSON bool, pairs ...string) string {
	a := &Access{format: format{json: asJSON, worker: 1000}}
	r.Fields.Reset(a)
	for i := 0; i < len(pairs); i += 2 {
		r.Fields.Set(pairs[i], pairs[i+1])
	}
	const earlier = "an earlier line\n"
	return string(a.format.appendLine([]byte(earlier), r)[len(earlier):])
}

func TestFieldsFollowTheStandardOnes(t *testing.T) {
	x := func(n int) string { return strings.Repeat("x", n) }
	full := []string{"a", x(256), "b", x(256), "c", x(256)}
	fullCombined, fullJSON := fmt.Sprintf(` a=%q b=%[1]q c=%[1]q`, x(256)), fmt.Sprintf(`,"a":%q,"b":%[1]q,"c":%[1]q`, x(256))
	for name, c := range map[string]struct {
		pairs          []string
		combined, json string
	}{
		"plain":       {[]string{"user", "ada l", "cache", ""}, ` user="ada l" cache=""`, `,"user":"ada l","cache":""`},
		"set again":   {[]string{"a", "1", "ab", "2", "c", "3", "a", "44", "c", "5"}, ` ab="2" a="44" c="5"`, `,"ab":"2","a":"44","c":"5"`},
		"forged":      {[]string{`a="1" b`, "\" c=\"\n"}, ` a\x3D\x221\x22\x20b="\x22 c=\x22\x0A"`, `,"a=\"1\" b":"\" c=\"\u000A"`},
		"in a value":  {[]string{"a", " b=", "b", "1"}, ` a=" b=" b="1"`, `,"a":" b=","b":"1"`},
		"not UTF-8":   {[]string{"\xff", "1", "\xfe", "é\xff"}, ` \xFF="1" \xFE="\xC3\xA9\xFF"`, ",\"\uFFFD\":\"é\uFFFD\""},
		"reserved":    {[]string{"Status", "1", "_Status", "2", "", "3"}, ` _Status="1" __Status="2" _="3"`, `,"_Status":"1","__Status":"2","_":"3"`},
		"long":        {[]string{x(65), x(257)}, ` ` + x(61) + `...="` + x(253) + `..."`, `,"` + x(61) + `...":"` + x(253) + `..."`},
		"cut escapes": {[]string{"a", x(252) + "\n\n"}, ` a="` + x(252) + `..."`, `,"a":"` + x(252) + `..."`},
		"too many": {append(full, "d", "old", "d", x(256), "fields_cut", "no"),
			fullCombined + ` _fields_cut="no" fields_cut="true"`, fullJSON + `,"_fields_cut":"no","fields_cut":"true"`},
	} {
		t.Run(name, func(t *testing.T) {
			must.Equal(t, lineWith(sample(), false, c.pairs...), strings.TrimSuffix(lineWith(sample(), false), "\n")+c.combined+"\n")
			must.Equal(t, lineWith(sample(), true, c.pairs...), strings.TrimSuffix(lineWith(sample(), true), "}\n")+c.json+"}\n")
		})
	}
}

func TestNoFieldReplacesAStandardOne(t *testing.T) {
	var standard map[string]any
	must.OK(t, json.Unmarshal([]byte(lineWith(sample(), true)), &standard))
	for key, want := range standard {
		var got map[string]any
		must.OK(t, json.Unmarshal([]byte(lineWith(sample(), true, key, "forged")), &got))
		if got[key] != want || got["_"+key] != "forged" {
			t.Errorf("%s: %v", key, got)
		}
	}
}

func TestTheLongestLineWithFieldsFitsAPipe(t *testing.T) {
	combined := regexp.MustCompile(`^\S+ - - \[[^]]+\] "[^"]+" 200 \d+ "[^"]+" "[^"]+"( [^ ="]+="[^"]*")+\n$`)
	for _, asJSON := range []bool{false, true} {
		for pad := range 12 {
			long := strings.Repeat("x", pad) + strings.Repeat(hostile+"\xff", 1000)
			r, text := sample(), []byte(long)
			r.Remote, r.Bytes, r.Duration = strings.Repeat("ffff:", 12), math.MaxInt, math.MaxInt64
			r.Method, r.URI, r.Protocol, r.Host, r.Referer, r.UserAgent = text, text, text, text, text, text
			pairs := []string{"first", "kept", long, long}
			for i := range 200 {
				pairs = append(pairs, fmt.Sprint(i), "")
			}
			line := lineWith(r, asJSON, pairs...)
			requireOnePrintableLine(t, line)
			if len(line) > pipeBatch || asJSON && !json.Valid([]byte(line)) || !asJSON && !combined.MatchString(line) {
				t.Fatalf("%d bytes: %s", len(line), line)
			}
			must.Say(t, line, `"kept"`, cutKey)
			must.Match(t, line, `\.\.\.(","protocol"| [^"]*" 200 )`)
		}
	}
}

func TestFieldsLeaveALongURIWholeIfTheLineFits(t *testing.T) {
	r := sample()
	r.URI = []byte(strings.Repeat("/", maxURI))
	must.Say(t, lineWith(r, false, "user", "ada"), string(r.URI)+" HTTP")
}
