package logs

import (
	"strconv"
	"time"
)

// Request is what the access log records of one request.
type Request struct {
	Time     time.Time // when the answer was sent
	Duration time.Duration
	Remote   string // an IP address or "unix:", which need no escaping
	Status   int
	Bytes    int // of the response's body that were sent

	Method, URI, Protocol, Host, Referer, UserAgent []byte

	Fields Fields // the app's own
}

// The standard fields are cut to these lengths, after escaping, so that a line always fits
// in one write that a pipe keeps whole.
const (
	maxURI    = 2048
	maxHeader = 640
	maxHost   = 256
	maxWord   = 32
)

type format struct {
	json   bool
	worker int

	second int64  // the time that stamp shows
	stamp  []byte // formatting it costs more than the rest of a line
}

func (f *format) appendLine(dst []byte, r *Request) []byte {
	if second := r.Time.Unix(); second != f.second {
		layout := "02/Jan/2006:15:04:05 -0700"
		if f.json {
			layout = time.RFC3339
		}
		f.second, f.stamp = second, r.Time.AppendFormat(f.stamp[:0], layout)
	}
	start := len(dst)
	dst = f.appendWith(dst, r, maxURI, "")
	if len(dst)-start > pipeBatch {
		// The URI makes room for the app's fields, or a client could crowd those out.
		taken := len(r.Fields.appendTo(dst[start:start]))
		dst = f.appendWith(dst[:start], r, maxURI-taken-len(cutMark), cutMark)
	}
	return dst
}

// appendWith appends a line whose URI is cut at uriLimit and followed by uriEnd.
func (f *format) appendWith(dst []byte, r *Request, uriLimit int, uriEnd string) []byte {
	if f.json {
		return append(r.Fields.appendTo(f.appendJSON(dst, r, uriLimit, uriEnd)), "}\n"...)
	}
	return append(r.Fields.appendTo(f.appendCombined(dst, r, uriLimit, uriEnd)), '\n')
}

func (f *format) appendCombined(dst []byte, r *Request, uriLimit int, uriEnd string) []byte {
	dst = append(dst, r.Remote...)
	dst = append(append(dst, " - - ["...), f.stamp...)
	dst = appendField(append(dst, `] "`...), r.Method, maxWord)
	if len(r.Method) > 0 {
		dst = append(appendField(append(dst, ' '), r.URI, uriLimit), uriEnd...)
		dst = appendField(append(dst, ' '), r.Protocol, maxWord)
	}
	dst = strconv.AppendInt(append(dst, `" `...), int64(r.Status), 10)
	dst = strconv.AppendInt(append(dst, ' '), int64(r.Bytes), 10)
	dst = appendField(append(dst, ` "`...), r.Referer, maxHeader)
	dst = appendField(append(dst, `" "`...), r.UserAgent, maxHeader)
	return append(dst, '"')
}

func (f *format) appendJSON(dst []byte, r *Request, uriLimit int, uriEnd string) []byte {
	dst = append(append(dst, `{"time":"`...), f.stamp...)
	dst = strconv.AppendInt(append(dst, `","worker":`...), int64(f.worker), 10)
	dst = append(append(dst, `,"remote":"`...), r.Remote...)
	dst = appendJSON(append(dst, `","method":"`...), r.Method, maxWord)
	dst = appendJSON(append(dst, `","host":"`...), r.Host, maxHost)
	dst = append(appendJSON(append(dst, `","uri":"`...), r.URI, uriLimit), uriEnd...)
	dst = appendJSON(append(dst, `","protocol":"`...), r.Protocol, maxWord)
	dst = strconv.AppendInt(append(dst, `","status":`...), int64(r.Status), 10)
	dst = strconv.AppendInt(append(dst, `,"bytes":`...), int64(r.Bytes), 10)
	dst = strconv.AppendInt(append(dst, `,"duration_us":`...), r.Duration.Microseconds(), 10)
	dst = appendJSON(append(dst, `,"referer":"`...), r.Referer, maxHeader)
	dst = appendJSON(append(dst, `","user_agent":"`...), r.UserAgent, maxHeader)
	return append(dst, '"')
}
