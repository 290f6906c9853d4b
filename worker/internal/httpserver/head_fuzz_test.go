package httpserver_test

import (
	"bufio"
	"net/http"
	"strings"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/worker/internal/httpserver"
)

// FuzzVetHead holds the vetting to its purpose: of a head that passes, fasthttp and net/http agree on
// where it ends and on how long its body is, and both take a Transfer-Encoding for chunks.
func FuzzVetHead(f *testing.F) {
	for _, doubtful := range doubtfulHeads {
		f.Add(doubtful.fields, doubtful.version == "1.1")
	}
	for _, sound := range []string{"", "Content-Length: 007\r\n", "transfer-encoding:\tCHUNKED \r\n", "A:\nB: c\r\n", "A: b\r\n\r\nC D\r\n"} {
		must.Equal(f, httpserver.VetHead([]byte(sound+crlf), true), 0)
		f.Add(sound, true)
	}
	f.Add("Transfer-Encoding: chun\u212aed\r\n", true)
	f.Add("A: b\rContent-Length: 1\r\n", false)
	f.Fuzz(func(t *testing.T, fields string, http11 bool) {
		line := "POST / HTTP/1.0\r\n"
		if http11 {
			line = "POST / HTTP/1.1\r\n"
		}
		fields = "Host: t\r\n" + fields + "\r\n\r\n"
		refusal := httpserver.VetHead([]byte(fields), http11)
		must.Equal(t, httpserver.VetWholeHead([]byte(line+fields)), refusal)
		if refusal != 0 {
			must.Equal(t, refusal == http.StatusBadRequest || refusal == http.StatusNotImplemented, true)
			return
		}
		reader := func() *bufio.Reader { return bufio.NewReaderSize(strings.NewReader(line+fields), len(line+fields)) }
		var fast fasthttp.RequestHeader
		fastRest, stdRest := reader(), reader()
		std, err := http.ReadRequest(stdRest)
		if err != nil || fast.Read(fastRest) != nil {
			return // a parser may refuse more
		}
		must.Equal(t, fastRest.Buffered(), stdRest.Buffered())
		const noBody = -2
		length := int64(fast.ContentLength())
		if length == noBody {
			length = 0
		}
		must.Equal(t, length, std.ContentLength)
		hasCoding := strings.Contains(strings.ToLower(string(fast.RawHeaders())), "\ntransfer-encoding:")
		must.Equal(t, length == unknownLength, hasCoding)
	})
}
