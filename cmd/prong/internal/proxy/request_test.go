package proxy

import (
	"strings"
	"testing"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/internal/testutil/must"
)

// passed returns the head that the upstream gets for each request.
func passed(t *testing.T, settings rig) func(request string) string {
	r, accept := settings.raw(t)
	return func(request string) string {
		t.Helper()
		client, upstream := r.send(request), accept()
		head := upstream.head()
		upstream.say("HTTP/1.1 204 No Content|Connection: close||")
		client.answered(204)
		return head
	}
}

func TestAHeadGetsOnlyTheProxysOwnFields(t *testing.T) {
	t.Parallel()
	got := passed(t, rig{})(`GET /p?q HTTP/1.1|Host: a.test:81|Cookie: b="x y";a=1;;c|Cookie: d|Via: 1.0 other|X-Empty:||`)
	must.Equal(t, got, `GET /p?q HTTP/1.1|Host: a.test:81|X-Forwarded-Host: a.test:81|X-Forwarded-Proto: http|`+
		`Cookie: b="x y";a=1;;c|Cookie: d|Via: 1.0 other|X-Empty: |X-Forwarded-For: 127.0.0.1|Via: 1.1 prong||`)
}

func TestMethodsAndTargetsPassByteForByte(t *testing.T) {
	t.Parallel()
	pass := passed(t, rig{})
	for _, line := range []string{"GET //a/../b%2F", "GET /a/./%7e?x=%zz&&+;", "GET /a?", "GET /é", "GET /a#b", "OPTIONS *", "PROPFIND /a/", "purge /", "TRACE /"} {
		must.Equal(t, strings.Split(pass(line+" HTTP/1.1|Host: a||"), "|")[0], line+" HTTP/1.1")
	}
	must.Say(t, pass("POST / HTTP/1.1|Host: a||"), "|Content-Length: 0|")
	mustLack(t, pass("DELETE / HTTP/1.1|Host: a||"), "Content-Length")
	mustLack(t, pass("POST / HTTP/1.1|Host: a|Content-Length: 1||x"), "Content-Type", "User-Agent")
}

func TestAClientHasOneWayToSpellAURL(t *testing.T) {
	t.Parallel()
	pass := passed(t, rig{})
	must.Say(t, pass("GET https://b.test//x?y HTTP/1.1|Host: a||"), "GET //x?y HTTP/1.1|Host: b.test|X-Forwarded-Host: b.test|X-Forwarded-Proto: http|")
	must.Say(t, pass("GET http://b.test?y HTTP/1.1|Host: a||"), "GET /?y HTTP/1.1|")
	must.Say(t, pass("GET / HTTP/1.1|Host: A.Test:80||"), "|Host: a.test|X-Forwarded-Host: a.test|")
	must.Say(t, pass("GET / HTTP/1.1|Host: [::1]:443||"), "|Host: [::1]:443|")
	old := pass("GET /x HTTP/1.0||")
	must.Say(t, old, "GET /x HTTP/1.1|Host: 127.0.0.1:", "|Via: 1.0 prong|")
	mustLack(t, old, "X-Forwarded-Host", "Connection")
}

func TestRequestsThatAreRefused(t *testing.T) {
	t.Parallel()
	r, _ := rig{}.raw(t)
	for request, status := range map[string]int{
		"CONNECT a:443 HTTP/1.1|Host: a:443||":                                       405,
		"GET / HTTP/1.1|Host: a,b||":                                                 400,
		"GET / HTTP/1.1|Host: a|Connection: " + strings.Repeat("x,", 100) + "||":     400,
		"GET / HTTP/1.1|Host: a|" + strings.Repeat("Forwarded: x|", 100) + "|":       400,
		"GET / HTTP/1.1|Host: a|" + strings.Repeat("Via: 1.1 prong|", maxHops) + "|": 508,
	} {
		r.send(request).answered(status)
	}
}

// seen is middleware in a cache's place, which sends the URL and the head that it sees.
func seen(to chan<- string) func(fasthttp.RequestHandler) fasthttp.RequestHandler {
	return func(next fasthttp.RequestHandler) fasthttp.RequestHandler {
		return func(ctx *fasthttp.RequestCtx) {
			to <- string(ctx.URI().Scheme()) + " " + strings.ReplaceAll(ctx.Request.Header.String(), crlf, "|")
			next(ctx)
		}
	}
}

func TestWhatAClientMayNotSayReachesNeitherCacheNorUpstream(t *testing.T) {
	t.Parallel()
	cache := make(chan string, 1)
	pass := passed(t, rig{between: seen(cache)})
	request := "GET / HTTP/1.1|Host: a|Connection: cookie, HOST, authorization|connection: accept-language,X-Forwarded-For, Via, User-Agent|Accept: 1|"
	for _, name := range strings.Fields(`Cookie Authorization Accept-Language User-Agent X-Forwarded-For x-forwarded-for X-Forwarded-Host X_Forwarded_Host
		X-Forwarded-Proto X-Forwarded-Port X-Forwarded-User Forwarded X-Real-IP X-Original-URL X-HTTP-Method-Override Proxy Upgrade`) {
		request += name + ": forged|"
	}
	upstream := pass(request + "Accept: 2|Accept: 3|Accept: 4||")
	for _, head := range []string{upstream, <-cache} {
		mustLack(t, head, "forged")
		must.Say(t, head, "|Host: a|", "|X-Forwarded-For: 127.0.0.1|")
		must.Match(t, head, `Accept: 1.*Accept: 2.*Accept: 3.*Accept: 4`)
	}
	must.Say(t, upstream, "|Via: 1.1 prong|", "|X-Forwarded-Host: a|")
}

func TestHopByHopFieldsStayWithTheClient(t *testing.T) {
	t.Parallel()
	got := passed(t, rig{})("POST / HTTP/1.1|Host: a|Connection: Upgrade, HTTP2-Settings, Content-Length|Upgrade: h2c|HTTP2-Settings: x|Keep-Alive: 5|" +
		"TE: trailers|Proxy-Authorization: x|Proxy-Connection: x|Content-Length: 1||x")
	mustLack(t, got, "Connection", "Upgrade", "HTTP2", "Keep-Alive", "|TE", "Proxy-")
	must.Say(t, got, "|Content-Length: 1|")
}

func TestATrustedPeerNamesTheClientAndTheScheme(t *testing.T) {
	t.Parallel()
	const request = "GET / HTTP/1.1|Host: a:443|X-Forwarded-For: 10.9.9.9, 192.0.2.7|X-Forwarded-Proto: https|X-Forwarded-Host: forged|X-Forwarded-User: u||"
	cache := make(chan string, 1)
	pass := passed(t, rig{server: "set_real_ip_from 127.0.0.1; real_ip_header X-Forwarded-For;", between: seen(cache)})
	got := pass(request)
	must.Say(t, got, "|Host: a|", "|X-Forwarded-For: 192.0.2.7|", "|X-Forwarded-Proto: https|", "|X-Forwarded-User: u|")
	mustLack(t, got, "forged", "10.9.9.9")
	must.Match(t, <-cache, "^https ")
	must.Say(t, pass("GET / HTTP/1.1|Host: a|X-Forwarded-Proto: https, http||"), "|X-Forwarded-Proto: http|")
	must.Match(t, <-cache, "^http ")

	got = passed(t, rig{server: "set_real_ip_from 192.0.2.1; real_ip_header X-Forwarded-For;", between: seen(cache)})(request)
	must.Say(t, got, "|X-Forwarded-For: 127.0.0.1|", "|X-Forwarded-Proto: http|")
	must.Match(t, <-cache, "^http ")
}

func TestAnUpstreamsURLIsCheckedAndNeverQuoted(t *testing.T) {
	t.Parallel()
	for text, phrase := range map[string]string{
		"hunter2:3000": "not a URL", "ftp://hunter2": "not a URL", "http://u:hunter2@a:b": "not a URL", "http://:80": "not a URL",
		"http://u:hunter2@a": "password", "http://a/hunter2": "own path", "http://a?hunter2": "own path", "http://a/#": "own path", "http://a:65536": "port",
	} {
		_, err := parseUpstream(text)
		if err == nil {
			t.Fatalf("%s is accepted", text)
		}
		must.Say(t, err.Error(), phrase)
		mustLack(t, err.Error(), "hunter2")
	}
	for _, text := range []string{"http://a", "HTTPS://a:1/", "http://[::1]:80"} {
		must.OK(t, must.Err(parseUpstream(text)))
	}
}
