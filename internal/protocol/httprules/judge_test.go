package httprules

import (
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
)

func TestWhatNoSharedCacheMayStore(t *testing.T) {
	for _, lines := range []string{
		cc + "no-store", cc + "No-Store, max-age=60", cc + "max-age=60|" + cc + "PRIVATE", cc + "public, private, s-maxage=60",
		cc + `private="Set-Cookie", max-age=60`, cc + "private, must-understand",
		cc + `max-age=60, x="a, private`, cc + `max-age=60, x="a\"`,
		cc + "private; max-age=60", cc + "public, max-age=60;no-store", cc + "no-cache no-store",
		"Vary: *", "Vary: Accept|Vary: Origin, *", "Vary: Accept X-User", "Vary: Accept;X-User", `Vary: "X-User"`,
		cdn + "no-store|" + cc + "max-age=60", cdn + "private, max-age=60", cdn + `private="a"`,
		// A CDN-Cache-Control that cannot be read, or gives no lifetime, allows nothing.
		cdn + "max-age=60, &|" + cc + "no-store", cdn + `max-age="60"|` + cc + "private", cdn + "|" + cc + "private",
		cdn + "stale-if-error=60|" + cc + "private", cdn + "unknown|" + cc + "no-store",
		cdn + "No-Store", cdn + "private, max-age=1.5|" + cc + "max-age=60",
	} {
		if v := judge(lines); !v.IsForbidden || v.Lifetime != 0 {
			t.Errorf("%s: got %+v", lines, v)
		}
	}
}

func TestMustUnderstandDecidesByTheStatus(t *testing.T) {
	for _, control := range []string{"max-age=60, must-understand", "max-age=60, no-store, must-understand"} {
		must.Equal(t, judge(cc+control).Lifetime, time.Minute)
		must.Equal(t, Judge(599, header(cc+control), sent, received).IsForbidden, true)
	}
}

func TestLifetimes(t *testing.T) {
	for want, cases := range map[time.Duration][]string{
		unsaid: {
			"", cc + "public", cc + `x="max-age=60, no-store"`, cc + "max-ages=60, not-private", "Last-Modified: " + at(-600),
			cdn + "public|" + cc + "max-age=60|Expires: " + at(60), cdn + "Max-Age=60", cdn + "max-age=-1",
		},
		0: {
			cc + "max-age=0", cc + "max-age", cc + "max-age=", cc + "max-age=-60", cc + "max-age=+60", cc + "max-age=6.0", cc + "max-age='60'",
			cc + "max-age=99999999999x9", cc + "max-age=60|" + cc + "max-age=0", cc + "s-maxage=x, max-age=60",
			cc + "no-cache, max-age=60", cc + `no-cache="", max-age=60`, cc + `no-cache = "X-User", max-age=60`, cc + `no-cache="A B", max-age=60`,
			"Expires: 0", "Expires: ", "Expires: " + at(-60), "Expires: " + at(60) + "|Expires: " + at(90),
			cdn + "no-cache|" + cc + "max-age=60", cdn + "unknown|" + cc + "no-cache",
		},
		time.Minute: {
			cc + "max-age=60", cc + "MAX-AGE=060", cc + `max-age="60"`, cc + ",, max-age=60\t,", cc + "max-age=90, max-age=60",
			cc + "max-age=1, s-maxage=60", cc + "max-age=60|Expires: 0", cc + `x="a\", no-store", max-age=60`, cc + `no-cache="A", max-age=60`,
			"Expires: " + at(62), "Expires: " + at(62) + "|Date: soon", "Expires: " + at(3660) + "|Date: " + at(3600),
			cdn + "max-age=60|" + cc + "private, no-store", cdn + "max-age=60;x, no-store=?0", cdn + "x=(1 2)|" + cdn + "max-age=60",
			cdn + "max-age=1, max-age=60", cdn + "max-age=1, &|" + cc + "max-age=60",
		},
		Longest: {
			cc + "max-age=2147483648", cc + "max-age=99999999999999999999999", cdn + "max-age=999999999999999",
			"Expires: Fri, 31 Dec 9999 23:59:59 GMT",
		},
	} {
		for _, lines := range cases {
			if v := judge(lines); v.IsForbidden || v.Lifetime != want {
				t.Errorf("%s: got %+v, want the lifetime %v", lines, v, want)
			}
		}
	}
}

func TestTheAgeOnArrival(t *testing.T) {
	for lines, want := range map[string]time.Duration{
		"":                            0,
		"Date: " + at(1):              2 * second,
		"Date: " + at(3600):           2 * second,
		"Date: " + at(-60):            61 * second,
		"Age: 60":                     62 * second,
		"Age: 60, 0":                  62 * second,
		"Age: |Age: 60":               62 * second,
		"Age: 60;x=1":                 62 * second,
		"Age: 60|Date: " + at(-10):    62 * second,
		"Age: 10|Date: " + at(-60):    61 * second,
		"Age: -60|Date: " + at(0):     2 * second,
		"Age: old|Date: " + at(0):     2 * second,
		"Age: 9999999999999999999999": Longest + 2*second,

		"Date: Mon, 01 Jan 0001 00:00:00 GMT": Longest,
	} {
		if got := received.Sub(judge(lines).Born); got != want {
			t.Errorf("%s: got %v, want %v", lines, got, want)
		}
	}
}

func TestStaleWindowsAndWhoMayShare(t *testing.T) {
	const windows = "stale-while-revalidate=5, stale-if-error=7"
	type terms struct {
		whileRevalidating, ifError time.Duration
		isPublic                   bool
	}
	for lines, want := range map[string]terms{
		cc + "max-age=60":                                 {unsaid, unsaid, false},
		cc + "public, " + windows:                         {5 * second, 7 * second, true},
		cc + "stale-if-error=x":                           {unsaid, 0, false},
		cc + "must-revalidate, " + windows:                {0, 0, false},
		cc + "proxy-revalidate, " + windows:               {0, 0, false},
		cc + "no-cache, " + windows:                       {0, 0, false},
		cc + "s-maxage=60, " + windows:                    {0, 0, true},
		cc + "s-maxage=1|" + cdn + "max-age=9," + windows: {5 * second, 7 * second, false},
	} {
		v := judge(lines)
		if got := (terms{v.WhileRevalidating, v.IfError, v.IsPublic}); got != want {
			t.Errorf("%s: got %+v, want %+v", lines, got, want)
		}
	}
}

func TestOnlyWhatIsEveryClientsIsStored(t *testing.T) {
	const kept = cc + `max-age=60, no-cache="x-user, X-Token"|Content-Type: a/b|X-Other: 1`
	h := header(kept + "|set-cookie: a=b|X-User: ann|X-Token: t|Connection: close, x-hop|X-Hop: 1|Age: 3|Content-Length: 1|" +
		"Transfer-Encoding: chunked|TE: x|Keep-Alive: 1|Proxy-Authenticate: x|Authentication-Info: x|Surrogate-Key: a  b,c|cache-tag: d, e,,f")
	v := Judge(http.StatusOK, h, sent, received)
	must.Equal(t, linesOf(v.Stored(h)), kept)
	must.Equal(t, strings.Join(TagsOf(h), " "), "a b,c d e f")
}

func TestStatuses(t *testing.T) {
	for name, rule := range map[string]struct {
		holds func(int) bool
		want  []int
	}{
		"IsOutage": {IsOutage, []int{500, 502, 503, 504}},
		"MayGuess": {func(s int) bool { return MayGuess(s, nil) }, []int{200, 203, 204, 300, 301, 308, 404, 405, 410, 414, 501}},
		"not SpeaksOfURL": {
			func(s int) bool { return !SpeaksOfURL(s) },
			[]int{199, 206, 304, 401, 407, 408, 411, 412, 413, 416, 417, 421, 425, 428, 429, 431, 511, 600},
		},
	} {
		for status := 199; status <= 600; status++ {
			if got := rule.holds(status); got != slices.Contains(rule.want, status) {
				t.Errorf("%s(%d) is %v", name, status, got)
			}
		}
	}
	must.Equal(t, MayGuess(http.StatusOK, header("Set-Cookie: a=b")), false)
	must.Equal(t, MayGuess(http.StatusOK, header("Pragma: No-Cache")), false)
}

func TestMethodsAndTypes(t *testing.T) {
	for method, want := range map[string]bool{"GET": true, "OPTIONS": true, "QUERY": true, "POST": false, "M-SEARCH": false, "get": false} {
		must.Equal(t, IsSafe(method), want)
	}
	for kind, want := range map[string]bool{
		"Text/Event-Stream ; charset=utf-8": true, "multipart/x-mixed-replace;boundary=x": true, "application/grpc+proto": true,
		"text/html; x=text/event-stream": false, "": false,
	} {
		must.Equal(t, IsEndless(header("Content-Type: "+kind)), want)
	}
	must.Equal(t, ParseControl("max-age=0, Only-If-Cached").OnlyIfCached, true)
}

func TestDates(t *testing.T) {
	for _, text := range []string{
		"Sun, 06 Nov 1994 08:49:37 GMT", "Sunday, 06-Nov-94 08:49:37 GMT", "Sun Nov  6 08:49:37 1994", "Sun Nov 06 08:49:37 1994",
		" sUN, 06 nov 1994 08:49:37 gmt\t",
	} {
		if got, isValid := parseDate(text); !isValid || got.Unix() != 784111777 {
			t.Errorf("%q: got %v, %v", text, got, isValid)
		}
	}
	for _, text := range []string{
		"", "0", "Sun, 06 Nov 1994 08:49:37 UTC", "Sunday, 06-Nov-94 08:49:37 PST", "Sun, 06 Nov 1994 8:49:37 GMT", "Sun, 06 Nov 94 08:49:37 GMT",
		"Sun, 06 Nov 1994 08:49:37.5 GMT", "Sun,  06 Nov 1994 08:49:37 GMT", "Sun 06 Nov 1994 08:49:37 GMT", "Sun, 31 Nov 1994 08:49:37 GMT",
	} {
		if got, isValid := parseDate(text); isValid {
			t.Errorf("%q: got %v", text, got)
		}
	}
}
