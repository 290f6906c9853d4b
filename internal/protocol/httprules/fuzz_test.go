package httprules

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/protocol/httppage"
)

// listMember is a member of a list by RFC 9110's grammar, in which every quote is closed.
var listMember = regexp.MustCompile(`(?s)(?:[^",]|"(?:[^"\\]|\\.)*")+`)

// membersByGrammar returns false for a list with a quote that is never closed.
func membersByGrammar(list string) (members []string, isValid bool) {
	for _, member := range listMember.FindAllString(list, -1) {
		if member = trim(member); member != "" {
			members = append(members, member)
		}
	}
	return members, strings.Trim(listMember.ReplaceAllString(list, ""), ",") == ""
}

func FuzzJudge(f *testing.F) {
	f.Add(`public, x="a, \"b", max-age=60`, "", "5", at(-60), at(60))
	f.Add("No-Store, s-maxage=99999999999, stale-if-error=1", "", "99999999999", "Mon, 01 Jan 0001 00:00:00 GMT", "0")
	f.Add(`no-cache="a, b", private`, `max-age=999999999999999, a=(1 "b");c, d=:YQ==:, e=@1, f=%"%c3%a9", g=?1`, "", "", "")
	f.Add(`x="`, "a=@", "", "Sunday, 06-Nov-94 08:49:37 GMT", "Fri Dec 31 23:59:59 9999")
	f.Add("", `a=%"%`, "", "", "")
	f.Add("", `a=%`, "", "", "")
	f.Fuzz(func(t *testing.T, control, targeted, age, date, expires string) {
		verdict := func(control, targeted string) Verdict {
			return Judge(http.StatusOK, httppage.Header{
				{Name: "Cache-Control", Value: control}, {Name: "CDN-Cache-Control", Value: targeted},
				{Name: "Age", Value: age}, {Name: "Date", Value: date}, {Name: "Expires", Value: expires},
			}, sent, received)
		}
		v := verdict(control, targeted)
		for _, d := range []time.Duration{v.Lifetime, v.WhileRevalidating, v.IfError} {
			if d != unsaid && (d < 0 || d > Longest) {
				t.Errorf("a time is out of bounds: %+v", v)
			}
		}
		born, _ := Birth(httppage.Header{{Name: "Age", Value: age}, {Name: "Date", Value: date}}, sent, received)
		if born.After(received) || born.Before(sent.Add(-Longest)) || !v.IsForbidden && !v.Born.Equal(born) {
			t.Errorf("born at %v, and judged to be at %v", born, v.Born)
		}

		want, isValid := membersByGrammar(control)
		if got := slices.Collect(Members(control)); isValid && !slices.Equal(got, want) {
			t.Errorf("the members are %q, want %q", got, want)
		}
		for _, word := range []string{"private", "no-store"} {
			if word == "no-store" && strings.Contains(strings.ToLower(control+targeted), "must-understand") {
				continue
			}
			for _, v := range []Verdict{verdict(control+","+word, ""), verdict(word+","+control, "")} {
				if !v.IsForbidden || v.Lifetime != 0 {
					t.Errorf("beside %s: %+v", word, v)
				}
			}
			if v := verdict(control, strings.TrimPrefix(targeted+","+word, ",")); !v.IsForbidden {
				t.Errorf("beside a targeted %s: %+v", word, v)
			}
		}
	})
}

// net/http reads more than the RFC's forms, so it is an oracle for what is read, and not for what is refused.
func FuzzDate(f *testing.F) {
	for _, text := range []string{at(0), "sunday, 06-nov-94 08:49:37 gmt", "Sun Nov  6 08:49:37 1994", "Sun Nov 06 08:49:37 1994"} {
		f.Add(text, uint32(784111777))
	}
	f.Fuzz(func(t *testing.T, text string, seconds uint32) {
		if got, isValid := parseDate(text); isValid {
			if want, err := http.ParseTime(strings.ToUpper(trim(text))); err != nil || !got.Equal(want) {
				t.Errorf("got %v, and net/http %v, %v", got, want, err)
			}
		}
		want := time.Unix(int64(seconds/2), 0).UTC() // within the years that two digits can name
		for _, layout := range []string{http.TimeFormat, strings.Replace(time.RFC850, "MST", "GMT", 1), time.ANSIC} {
			if got, isValid := parseDate(want.Format(layout)); !isValid || !got.Equal(want) {
				t.Errorf("%s is read as %v, %v", want.Format(layout), got, isValid)
			}
		}
	})
}

var (
	wellFormedRange = regexp.MustCompile(`^bytes=(\d{1,18}-\d{0,18}|-[1-9]\d{0,17})$`)
	wellFormedTags  = regexp.MustCompile(`^(\*|(W/)?"[!#-~]*"([ \t]*,[ \t]*(W/)?"[!#-~]*")*)?$`)
)

// The two are compared on well-formed requests, since the RFC leaves a choice about the others.
func FuzzCutAgreesWithServeContent(f *testing.F) {
	f.Add("bytes=2-4", "", uint8(10), uint8(0), int8(0))
	f.Add("bytes=-20", `"b", W/"a,\"`, uint8(10), uint8(1), int8(0))
	f.Add("bytes=10-", `"\", "a,\"`, uint8(10), uint8(2), int8(-1))
	f.Add("bytes=0-99999999999999999999", "*", uint8(1), uint8(4), int8(1))
	f.Fuzz(func(t *testing.T, ranges, tags string, size, choice uint8, since int8) {
		const tag = `"a,\"`
		sends := httptest.NewRequest(http.MethodGet, "/", nil)
		for name, value := range map[string]string{
			"Range": ranges, "If-None-Match": tags,
			"If-Range":          []string{"", tag, "W/" + tag, `"b"`, at(0), at(1)}[choice%6],
			"If-Modified-Since": []string{"", at(time.Duration(since))}[choice/6%2],
		} {
			if value != "" {
				sends.Header.Set(name, value)
			}
		}
		r, h := request(httppage.HeaderOf(sends.Header)), header("Etag: "+tag+"|Last-Modified: "+at(0)+"|Date: "+at(9))
		part, isPart := RangeOf(http.StatusOK, h, int(size), r)
		if part.From < 0 || part.From > part.To || part.To > int(size) {
			t.Fatalf("the part is %v", part)
		}
		got := "200 "
		switch {
		case IsNotModified(http.StatusOK, h, r):
			got = "304 "
		case isPart && part.From == part.To:
			got = fmt.Sprintf("416 bytes */%d", size)
		case isPart:
			got = fmt.Sprintf("206 bytes %d-%d/%d", part.From, part.To-1, size)
		}
		firstText, lastText, _ := strings.Cut(strings.TrimPrefix(ranges, "bytes="), "-")
		first, _ := strconv.Atoi(firstText)
		last, err := strconv.Atoi(lastText)
		if ranges != "" && !wellFormedRange.MatchString(ranges) || err == nil && last < first || size == 0 || !wellFormedTags.MatchString(tags) {
			return
		}
		w := httptest.NewRecorder()
		w.Header().Set("Etag", tag)
		http.ServeContent(w, sends, "", sent, strings.NewReader(strings.Repeat("x", int(size))))
		if want := fmt.Sprint(w.Code, " ", w.Header().Get("Content-Range")); got != want {
			t.Errorf("got %q, and ServeContent %q", got, want)
		}
	})
}

var wellFormedCoding = regexp.MustCompile(`^([\w*-]+)(?:[ \t]*;[ \t]*[qQ]=(0(?:\.\d{0,3})?|1(?:\.0{0,3})?))?$`)

// weightsByGrammar returns false for an Accept-Encoding that is malformed, or names a coding twice.
func weightsByGrammar(list string) (_ map[string]float64, isValid bool) {
	weights := map[string]float64{}
	members, isValid := membersByGrammar(list)
	for _, member := range members {
		m := wellFormedCoding.FindStringSubmatch(member)
		if m == nil {
			return nil, false
		}
		q, err := strconv.ParseFloat(m[2], 64)
		if err != nil {
			q = 1
		}
		weights[strings.ToLower(m[1])] = q
	}
	return weights, isValid && len(weights) == len(members)
}

func FuzzAPageSuitsOnlyItsVariant(f *testing.F) {
	f.Add("x-a, X-B", "1", "23", "12", "3", "gzip, br;q=0.5")
	f.Add("X-A", "1", "2", "1", "3", "*;q=0, Identity ; Q=1.")
	f.Add("x-b,,x-a", "", "-", "-", "", "GZIP;q=0.000, *")
	f.Fuzz(func(t *testing.T, vary, a, b, otherA, otherB, accepted string) {
		having := func(a, b string) request { // "-" leaves a header out
			return slices.DeleteFunc(request{{Name: "X-A", Value: a}, {Name: "X-B", Value: b}}, func(f httppage.Field) bool { return f.Value == "-" })
		}
		if v := Judge(http.StatusOK, httppage.Header{{Name: "Vary", Value: vary}}, sent, received); !v.IsForbidden {
			named := strings.FieldsFunc(strings.ToLower(vary), func(r rune) bool { return strings.ContainsRune(", \t", r) })
			want := (a == otherA || !slices.Contains(named, "x-a")) && (b == otherB || !slices.Contains(named, "x-b"))
			if p := (&httppage.Page{Terms: v.Terms, Variant: VariantOf(v.Vary, having(a, b))}); Suits(p, having(otherA, otherB)) != want {
				t.Errorf("Suits is not %v", want)
			}
		}

		weights, isValid := weightsByGrammar(accepted)
		for coding, unnamed := range map[string]float64{"gzip": 0, "br": 0, "identity": 1} {
			q, found := weights[coding]
			if !found {
				if q, found = weights["*"]; !found {
					q = unnamed
				}
			}
			if got := accepts(accepted, coding); isValid && got != (q > 0) {
				t.Errorf("accepts(%s) is %v at the weight %v", coding, got, q)
			}
		}
	})
}
