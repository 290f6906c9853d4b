package httprules

import (
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

func TestConditions(t *testing.T) {
	modified := "Last-Modified: " + at(0)
	for stored, want := range map[string]string{
		`Etag: W/"1"`:                            `If-None-Match: W/"1"`,
		modified + "|Date: " + at(1):             "If-Modified-Since: " + at(0),
		modified + `|Etag: "1"|Date: ` + at(1):   `If-None-Match: "1"|If-Modified-Since: ` + at(0),
		modified + "|Date: " + at(0):             "",
		modified:                                 "",
		"Last-Modified: x|Etag: |Date: " + at(0): "",
	} {
		must.Equal(t, linesOf(Conditions(header(stored))), want)
	}
}

func TestA304RenewsOnlyTheAnswerThatItSpeaksOf(t *testing.T) {
	const lm = "Last-Modified: "
	for _, c := range []struct {
		stored, notModified string
		want                bool
	}{
		{`Etag: "1"`, `Etag: "1"`, true},
		{`Etag: W/"1"`, `Etag: "1"`, true},
		{`Etag: "1"`, "", true},
		{`Etag: "1"`, `Etag: "2"`, false},
		{lm + at(0), `Etag: "2"`, false},
		{lm + at(0), lm + at(0), true},
		{lm + at(0), lm + at(-1), false},
		{`Etag: "1"|` + lm + at(0), `Etag: "1"|` + lm + at(-1), true},
	} {
		if _, got := Renew(header(c.stored), header(c.notModified)); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
}

func TestA304UpdatesAllButWhatDescribesTheBytes(t *testing.T) {
	const old = `Etag: "1"|Content-Encoding: gzip|X-Kept: 1|X-A: 1|X-A: 2|Vary: A|Vary: B|Age: 9|Date: then`
	stored := header(old)
	got, _ := Renew(stored, header(`Etag: W/"1"|Content-Encoding: br|Content-Length: 0|x-a: 3|Vary: B|Vary: C|X-New: 1`))
	must.Equal(t, linesOf(got), `Etag: "1"|Content-Encoding: gzip|X-Kept: 1|Vary: A|Vary: B|x-a: 3|Vary: C|X-New: 1`)
	must.Equal(t, linesOf(stored), old)
}
