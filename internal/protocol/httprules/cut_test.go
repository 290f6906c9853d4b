package httprules

import (
	"net/http"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
)

func TestWhenAClientHasTheAnswerAlready(t *testing.T) {
	const inm, ims = "If-None-Match: ", "If-Modified-Since: "
	both := `Etag: "a,b"|Last-Modified: ` + at(0) + "|Date: " + at(60)
	for _, c := range []struct {
		answer, request string
		want            bool
	}{
		{both, "", false},
		{both, inm + `"a,b"`, true},
		{both, inm + `"x\", W/"a,b"`, true},
		{both, inm + `"A,B", "a"`, false},
		{both, inm + `"x"|` + ims + at(0), false},
		{both, inm + `"a,b"|` + ims + at(-1), true},
		{both, ims + at(0), true},
		{both, ims + at(-1), false},
		{both, ims + at(0) + "|" + ims + at(1), false},
		{`Etag: W/"1"`, inm + `"1"`, true},
		{"", inm + "*", true},
		{"", inm + `W/, "",`, false},
		{"", ims + at(0), false},
		{"Date: " + at(0), ims + at(0), true},
		{"Date: " + at(0), ims + at(-1), false},
	} {
		if got := IsNotModified(http.StatusOK, header(c.answer), asking(c.request)); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
		must.Equal(t, IsNotModified(http.StatusNotFound, header(c.answer), asking(c.request)), false)
	}
}

func TestRangesOfTenBytes(t *testing.T) {
	const huge = "99999999999999999999"
	for text, want := range map[string]Span{
		"bytes=0-0": {0, 1}, "Bytes=2-4": {2, 5}, "bytes= 9-": {9, 10}, "bytes=2-" + huge: {2, 10}, "bytes=-3": {7, 10}, "bytes=-" + huge: {0, 10},
		"bytes=10-": {10, 10}, "bytes=20-30": {10, 10}, "bytes=-0": {10, 10}, "bytes=" + huge + "-": {10, 10},
	} {
		if got, isPart := RangeOf(http.StatusOK, nil, 10, asking("Range: "+text)); !isPart || got != want {
			t.Errorf("%s: got %v, %v; want %v", text, got, isPart, want)
		}
	}
	for _, text := range []string{"", "bytes=", "bytes=-", "bytes=4", "bytes=4-2", "bytes=0-1,4-5", "bytes=0-" + huge + ",4", "bytes=--1", "bytes=+1-2", "lines=0-1"} {
		if got, isPart := RangeOf(http.StatusOK, nil, 10, asking("Range: "+text)); isPart {
			t.Errorf("%s: got %v, want the whole", text, got)
		}
	}
}

func TestAPartIsOnlyOfTheBodyThatTheClientMeans(t *testing.T) {
	modified, part := "Last-Modified: "+at(0), "Range: bytes=0-1"
	for _, c := range []struct {
		answer, ifRange string
		want            bool
	}{
		{`Etag: "1"`, `"1"`, true},
		{`Etag: "1"`, `"2"`, false},
		{`Etag: "1"`, `W/"1"`, false},
		{`Etag: W/"1"`, `W/"1"`, false},
		{`Etag: W/"1"`, `"1"`, false},
		{`Etag: "1"|Accept-Ranges: None`, `"1"`, false},
		{"", "", false},
		{modified + "|Date: " + at(1), at(0), true},
		{modified + "|Date: " + at(9), at(1), false},
		{modified + "|Date: " + at(0), at(0), false},
	} {
		if _, got := RangeOf(http.StatusOK, header(c.answer), 10, asking(part+"|If-Range: "+c.ifRange)); got != c.want {
			t.Errorf("%+v: got %v", c, got)
		}
	}
	_, ofAnError := RangeOf(http.StatusNotFound, nil, 10, asking(part))
	_, ofNothing := RangeOf(http.StatusOK, nil, 0, asking(part))
	must.Equal(t, ofAnError || ofNothing, false)
}
