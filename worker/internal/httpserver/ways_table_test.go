package httpserver_test

import "strings"

func with(line string, header ...string) ask { return ask{line: line, header: header} }

func served(saw string) outcome { return outcome{saw, `200 "ok"`, "200"} }

func refused(status string) outcome { return outcome{nothing, status, status} }

func overHTTP2(w way) bool  { return w.http2 }
func toFasthttp(w way) bool { return !w.netHTTP }

var (
	bodyTooLarge = outcome{nothing, "413", "413, a request's body is past client_max_body_size"}
	headTooLarge = outcome{nothing, "431", "431, a request's head is past large_client_header_buffers"}

	resetUnlogged = []difference{{overHTTP2, "A malformed request", outcome{got: "cut", logged: nothing}}}
	headUnlogged  = []difference{{overHTTP2, "A head that never ends", outcome{logged: nothing}}}
)

var fullBody = strings.Repeat("b", trialBodyLimit)

var trials = map[string]trial{
	// Requests.
	"a query":            {ask: with("GET /a%2Fb%20c?q=1&q=%20+"), want: served("GET /a%2Fb%20c?q=1&q=%20+")},
	"dots and slashes":   {ask: with("GET /a/../b//c"), want: served("GET /a/../b//c")},
	"HEAD":               {ask: with("HEAD /"), want: outcome{"HEAD /", "200", "200"}},
	"an unknown method":  {ask: with("PURGE /"), want: served("PURGE /")},
	"a lowercase method": {ask: with("get /"), want: served("get /")},
	"OPTIONS *": {ask: with("OPTIONS *"), want: outcome{nothing, "200", "200"},
		differs: []difference{{toFasthttp, "`OPTIONS *`", served("OPTIONS *")}}},
	"a host with a port": {ask: with("GET /", "Host: Example.test:8080"), want: served("GET / host=Example.test:8080")},
	"repeated fields":    {ask: with("GET /", "X-A: 1", "x-a: 2, 3"), want: served(`GET / X-A="1|2, 3"`)},
	"an empty field":     {ask: with("GET /", "X-A: "), want: served(`GET / X-A=""`)},
	"a field in UTF-8":   {ask: with("GET /", "X-A: é\t\xff"), want: served(`GET / X-A="é\t\xff"`)},
	"an underscore":      {ask: with("GET /", "X-A_b: 1"), want: served(`GET / X-A_b="1"`)},
	"cookies":            {ask: with("GET /", `Cookie: a=1; s={i:0}`), want: served(`GET / Cookie="a=1; s={i:0}"`)},
	"a body":             {ask: ask{line: "POST /", body: "hello"}, want: served(`POST / "hello"(5)`)},
	"an unsized body":    {ask: ask{line: "POST /", body: "hello", unsized: true}, want: served(`POST / "hello"(5)`)},
	"no body":            {ask: with("POST /"), want: served("POST /")},
	"an empty body":      {ask: with("POST /", "Content-Length: 0"), want: served("POST /")},
	"a GET with a body":  {ask: ask{line: "GET /", body: "hello"}, want: served(`GET / "hello"(5)`)},
	"a trailer":          {ask: ask{line: "POST /", body: "b", unsized: true, trailer: []string{"X-User: admin"}}, want: served(`POST / "b"(1)`)},
	"a declared trailer": {
		ask:  ask{line: "POST /", header: []string{"Trailer: X-User"}, body: "b", unsized: true, trailer: []string{"X-User: admin"}},
		want: served(`POST / "b"(1)`),
	},
	"100-continue": {ask: ask{line: "POST /", header: []string{"Expect: 100-continue"}, body: "b"}, want: outcome{`POST / "b"(1)`, `100 200 "ok"`, "200"}},
	"100-Continue": {ask: ask{line: "POST /", header: []string{"Expect: 100-Continue"}, body: "b"}, want: outcome{`POST / "b"(1)`, `100 200 "ok"`, "200"}},
	"an unknown expectation": {ask: with("GET /", "Expect: miracles"), want: served("GET /"),
		differs: []difference{{func(w way) bool { return w.netHTTP && !w.http2 }, "An `Expect`", refused("417")}}},

	// Requests that are malformed.
	"no host":                    {ask: with("GET /", "Host: "), want: refused("400")},
	"two hosts":                  {ask: with("GET /", "Host: a", "Host: b"), want: refused("400"), differs: resetUnlogged},
	"a slash in the host":        {ask: with("GET /", "Host: a/b"), want: refused("400")},
	"a space in the host":        {ask: with("GET /", "Host: a b"), want: refused("400")},
	"a target without a slash":   {ask: with("GET a"), want: refused("400"), differs: resetUnlogged},
	"a space in the target":      {ask: with("GET /a b"), want: refused("400")},
	"a control in the target":    {ask: with("GET /a\x01"), want: refused("400"), differs: resetUnlogged},
	"a bad escape in the path":   {ask: with("GET /%zz"), want: refused("400"), differs: resetUnlogged},
	"half an escape":             {ask: with("GET /a%20%2?q"), want: refused("400"), differs: resetUnlogged},
	"a bad escape in the query":  {ask: with("GET /?%zz"), want: served("GET /?%zz")},
	"a method that is no token":  {ask: with("G(T /"), want: refused("400")},
	"a space in a field's name":  {ask: with("GET /", "X-A b: 1"), want: refused("400"), differs: resetUnlogged},
	"a space before the colon":   {ask: with("GET /", "X-A : 1"), want: refused("400"), differs: resetUnlogged},
	"a NUL in a field":           {ask: with("GET /", "X-A: 1\x002"), want: refused("400"), differs: resetUnlogged},
	"a CR in a field":            {ask: with("GET /", "X-A: 1\r2"), want: refused("400"), differs: resetUnlogged},
	"a length that is no number": {ask: with("POST /", "Content-Length: +0"), want: refused("400")},
	"a length and no body": {ask: with("POST /", "Content-Length: 1"), then: leaves, want: outcome{nothing, nothing, "400"},
		orNewer: []difference{{overHTTP2, "A malformed request", outcome{logged: nothing}}}},
	"two lengths": {ask: ask{line: "POST /", header: []string{"Content-Length: 1", "Content-Length: 2"}, body: "b"}, want: refused("400"), orNewer: resetUnlogged},
	"a coding of identity": {ask: ask{line: "POST /", header: []string{"Transfer-Encoding: identity"}, body: get("/")}, want: refused("501"),
		differs: []difference{{overHTTP2, "A malformed request", outcome{got: "400", logged: nothing}}}},

	// Limits.
	"a head that is too large":   {ask: with("GET /", "X-A: "+strings.Repeat("a", trialHeadLimit)), want: headTooLarge},
	"a body at the limit":        {ask: ask{line: "POST /", body: fullBody}, want: served(`POST / "bbbbbbbb"(1000)`)},
	"a body past the limit":      {ask: ask{line: "POST /", body: fullBody + "b"}, want: bodyTooLarge},
	"an unsized one at it":       {ask: ask{line: "POST /", body: fullBody, unsized: true}, want: served(`POST / "bbbbbbbb"(1000)`)},
	"an unsized one past it":     {ask: ask{line: "POST /", body: fullBody + "b", unsized: true}, want: bodyTooLarge},
	"asking before a large body": {ask: ask{line: "POST /", header: []string{"Expect: 100-continue"}, body: fullBody + "b"}, want: bodyTooLarge},

	// Clients that misbehave.
	"silence in the head": {ask: ask{line: "GET /", stopsIn: midHead}, want: refused("408"),
		differs: []difference{{overHTTP2, "A head that never ends", outcome{got: "cut"}}}},
	"silence in the body":        {ask: ask{line: "POST /", body: "hello", stopsIn: midBody}, want: refused("408")},
	"silence in an unsized body": {ask: ask{line: "POST /", body: "hello", unsized: true, stopsIn: midBody}, want: refused("408")},
	"leaving in the head":        {ask: ask{line: "GET /", stopsIn: midHead}, then: leaves, want: outcome{nothing, nothing, "400"}, differs: headUnlogged},
	"leaving in the body":        {ask: ask{line: "POST /", body: "hello", stopsIn: midBody}, then: leaves, want: outcome{nothing, nothing, "400"}},
	"leaving in an unsized body": {ask: ask{line: "POST /", body: "hello", unsized: true, stopsIn: midBody}, then: leaves, want: outcome{nothing, nothing, "400"}},
	"leaving before the answer":  {ask: with("GET /wait"), then: leavesTheHandlerWaiting, want: outcome{"GET /wait", nothing, "200"}},
	"reading nothing":            {ask: with("GET /endless"), then: readsNothing, want: outcome{"GET /endless", nothing, "200"}},

	// Answers.
	"204 with a body":     {ask: with("GET /204"), want: outcome{"GET /204", "204", "204"}},
	"304 with a body":     {ask: with("GET /304"), want: outcome{"GET /304", "304", "304"}},
	"the answer's fields": {ask: with("GET /fields"), want: outcome{"GET /fields", `200 X-Empty="" X-Two="1|2" "ok"`, "200"}},
	"a line break in a field": {ask: with("GET /line-break"), want: outcome{"GET /line-break", `200 X-Text="a  X-Injected: 1" "ok"`, "200"},
		differs: []difference{{func(w way) bool { return w.netHTTP && w.http2 }, "A line break", outcome{got: `200 "ok"`}}}},
	"the answer's trailer":    {ask: with("GET /trailer"), want: outcome{"GET /trailer", `200 X-Sum="1" "ok"`, "200"}},
	"an answer that is short": {ask: with("GET /short"), want: outcome{"GET /short", "cut", "200"}},
	"an answer that breaks": {ask: with("GET /break"), want: outcome{"GET /break", "cut", "200"},
		differs: []difference{{toFasthttp, "An answer that the handler breaks off", outcome{logged: "200, a stream failed"}}}},
	"a panic": {ask: with("GET /panic"), want: outcome{"GET /panic", "500", "500, a handler panicked"}},
}
