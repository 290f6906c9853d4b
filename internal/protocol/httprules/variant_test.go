package httprules

import (
	"strings"
	"testing"

	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/internal/testutil/must"
)

func TestVaryIsCanonicalAndCoversTheCoding(t *testing.T) {
	for lines, want := range map[string]string{
		"Vary: x-b,, accept|Vary: X-B":               "Accept X-B",
		"Content-Encoding: GZIP":                     "Accept-Encoding",
		"Content-Encoding: x-gzip":                   "Accept-Encoding",
		"Content-Encoding: br|Vary: accept-encoding": "Accept-Encoding",
		"Content-Encoding: identity":                 "",
	} {
		must.Equal(t, strings.Join(judge(lines).Vary, " "), want)
	}
}

func TestWhomAPageSuits(t *testing.T) {
	const ae, al = "Accept-Encoding: ", "Accept-Language: "
	for _, c := range []struct {
		answer, madeFor string
		suits, others   []string
	}{
		{cc + "max-age=60", "", []string{"", "X-A: 1"}, []string{"Cookie: a=1", "Cookie: ", "Authorization: x", "Certificate: x"}},
		{cc + "public", "", []string{"Cookie: a=1|Authorization: x|Certificate: x"}, nil},
		{"Vary: cookie", "Cookie: a=1", []string{"Cookie: a=1"}, []string{"", "Cookie: a=2", "Cookie: A=1", "Cookie: a=1|Authorization: x", "Cookie: a=1|Certificate: x"}},
		{cc + "public|Vary: Authorization", "Authorization: x", []string{"Authorization: x|Cookie: a=1"}, []string{"", "Authorization: y"}},
		{"Vary: X-A", "", []string{"X-B: 1"}, []string{"X-A: "}},
		{"Vary: X-A, X-B", "X-A: 1|X-B: 2, 3", []string{"X-B: 2|X-A: 1|X-B: 3"}, []string{"X-A: 12|X-B: , 3", "X-A: 2, 3|X-B: 1"}},
		{"Vary: Accept-Language", al + "ko,de", []string{al + "KO ,\tDe"}, []string{al + "de,ko", al + "k o,de", al + "\u212Ao,de", al + ",ko,de"}},
		{
			"Content-Encoding: gzip", ae + "gzip",
			[]string{ae + "br, GZIP", ae + "gzip ; Q=0.001", ae + "*", ae + "*;q=0, gzip;q=1.0"},
			[]string{"", ae, ae + "br", ae + "gzip;q=0", ae + "*, gzip;q=0.000", ae + "gzip;q=0;x=1", ae + "gzip;q=-1", ae + "gzipped"},
		},
		{"Content-Encoding: br", ae + "gzip, br", []string{ae + "br, zstd, gzip"}, []string{ae + "gzip", ae + "gzip, br;q=0"}},
		{"Content-Encoding: gzip, br", ae + "gzip, br", []string{ae + "br, gzip"}, []string{ae + "gzip"}},
		{"Vary: Accept-Encoding", "", []string{ae, ae + "identity", ae + "br", ae + "*;q=0, identity"}, []string{ae + "gzip", ae + "identity;q=0", ae + "br, *;q=0"}},
	} {
		v := judge(c.answer)
		p := &httppage.Page{Header: header(c.answer), Terms: v.Terms, Variant: VariantOf(v.Vary, asking(c.madeFor))}
		for want, requests := range map[bool][]string{true: c.suits, false: c.others} {
			for _, lines := range requests {
				if Suits(p, asking(lines)) != want {
					t.Errorf("%q, made for %q: Suits(%q) is not %v", c.answer, c.madeFor, lines, want)
				}
			}
		}
	}
}
