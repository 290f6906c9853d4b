package httprules

import (
	"net/http"
	"strings"
	"time"

	"github.com/prong/prong/internal/protocol/httppage"
)

const (
	cc     = "Cache-Control: "
	cdn    = "Cdn-Cache-Control: "
	unsaid = httppage.Unsaid
	second = time.Second
)

// In these tests a request is sent at noon, and its answer comes two seconds later.
var (
	sent     = time.Date(2020, time.March, 4, 12, 0, 0, 0, time.UTC)
	received = sent.Add(2 * second)
)

// at is the date so many seconds after noon.
func at(seconds time.Duration) string { return sent.Add(seconds * second).Format(http.TimeFormat) }

// header reads "Name: value" lines with "|" between them.
func header(lines string) (h httppage.Header) {
	for line := range strings.SplitSeq(lines, "|") {
		if name, value, ok := strings.Cut(line, ": "); ok {
			h = append(h, httppage.Field{Name: name, Value: value})
		}
	}
	return h
}

func linesOf(h httppage.Header) string {
	var lines []string
	for _, f := range h {
		lines = append(lines, f.Name+": "+f.Value)
	}
	return strings.Join(lines, "|")
}

// A request has a certificate if it has a line of that name.
type request httppage.Header

func (r request) Header(name string) (string, bool) { return httppage.Header(r).Lookup(name) }
func (r request) HasCertificate() bool              { return httppage.Header(r).Has("Certificate") }

func asking(lines string) request { return request(header(lines)) }

func judge(lines string) Verdict { return Judge(http.StatusOK, header(lines), sent, received) }
