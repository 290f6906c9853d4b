package proxy

import (
	"bytes"
	"net"
	"net/http"
	"slices"

	"github.com/valyala/fasthttp"
)

// maxHops is how many of these proxies a request may have passed. More mean that the upstream leads back here.
const maxHops = 10

// Inbound is the middleware that goes outside a cache. Whatever the proxy does to a request that could change
// the answer is done here, so that the cache sees what the upstream will see. [Proxy.Serve] then only drops
// fields that no upstream ever gets, and adds some that follow from the URL.
func (p *Proxy) Inbound(next fasthttp.RequestHandler) fasthttp.RequestHandler {
	return func(ctx *fasthttp.RequestCtx) {
		if status, why := p.admit(ctx); status != 0 {
			refuse(ctx, status, why)
			ctx.SetConnectionClose()
			return
		}
		next(ctx)
	}
}

func (p *Proxy) admit(ctx *fasthttp.RequestCtx) (refusal int, why string) {
	h := &ctx.Request.Header
	switch {
	case h.IsConnect():
		return http.StatusMethodNotAllowed, "a reverse proxy takes no CONNECT"
	case !inHost.spells(h.Host()):
		return http.StatusBadRequest, "the Host is malformed"
	}
	isTrusted := p.realIP.Enabled() && p.realIP.Trusts(ctx.Conn().RemoteAddr())
	saysHTTPS, hops := false, 0
	hasUpgrade, mayUpgrade := false, h.IsHTTP11()
	options, unwanted := make(words, 0, 4), make(words, 0, 4)
	var folded foldedName
	for name, value, rest := nextField(h.RawHeaders()); len(name) > 0; name, value, rest = nextField(rest) {
		switch lower := folded.of(name); {
		case string(lower) == "connection":
			options = options.add(value)
		case string(lower) == "upgrade":
			hasUpgrade, mayUpgrade = true, mayUpgrade && !carriesHTTP(value)
		case string(lower) == "via":
			hops += bytes.Count(value, []byte(" "+pseudonym))
		case string(lower) == "x-forwarded-proto" && isTrusted:
			last := trim(value[bytes.LastIndexByte(value, ',')+1:]) // is the peer's own word
			saysHTTPS = bytes.EqualFold(last, []byte("https"))
			unwanted = append(unwanted, name)
		case misleads(lower, isTrusted, h):
			unwanted = append(unwanted, name)
		}
	}
	mayUpgrade = mayUpgrade && options.has([]byte("upgrade")) && !options.has([]byte("close"))
	if isUsual := len(options) == 0 || len(options) == 1 && options.has([]byte("keep-alive")); hasUpgrade || !isUsual {
		unwanted = appendOwnFields(unwanted, h.RawHeaders(), options, mayUpgrade)
	}
	switch {
	case len(options) > maxWords || len(unwanted) > maxWords:
		return http.StatusBadRequest, "the request has too many headers for proxies"
	case hops >= maxHops:
		return http.StatusLoopDetected, "the upstream leads back to this proxy"
	}
	deleteInOrder(h, unwanted)
	if client, ok := ctx.RemoteAddr().(*net.TCPAddr); ok {
		var text [len("ffff:ffff:ffff:ffff:ffff:ffff:255.255.255.255")]byte
		h.AddBytesV(fasthttp.HeaderXForwardedFor, client.AddrPort().Addr().Unmap().WithZone("").AppendTo(text[:0]))
	}
	settleURL(&ctx.Request, saysHTTPS || ctx.IsTLS())
	return 0, ""
}

// appendOwnFields appends the names of the fields that a request keeps for its own connection, by the options in its Connection.
func appendOwnFields(names words, fields []byte, options words, mayUpgrade bool) words {
	var folded foldedName
	for name, _, rest := nextField(fields); len(name) > 0; name, _, rest = nextField(rest) {
		switch lower := folded.of(name); {
		case string(lower) == "upgrade" && !mayUpgrade:
			names = append(names, name)
		case string(lower) == "host", string(lower) == "content-length", isHopByHop(lower):
		case options.has(name):
			names = append(names, name)
		}
	}
	return names
}

// settleURL leaves the client no say in the scheme, and gives the host the one spelling that a cache
// knows it by. Otherwise an upstream's 404 for EXAMPLE.com:80 would be stored for example.com.
func settleURL(req *fasthttp.Request, isHTTPS bool) {
	if target := req.Header.RequestURI(); target[0] != '/' && target[0] != '*' {
		req.SetRequestURIBytes(originForm(target)) // fasthttp has made the URL's host the Host
	}
	defaultPort := []byte(":80")
	if isHTTPS {
		defaultPort = []byte(":443")
		req.URI().SetScheme("https")
	}
	host := req.Header.Host()
	for bytes.HasSuffix(host, defaultPort) {
		host = host[:len(host)-len(defaultPort)]
	}
	if len(host) < len(req.Header.Host()) || slices.ContainsFunc(host, func(c byte) bool { return 'A' <= c && c <= 'Z' }) {
		req.Header.SetHostBytes(bytes.ToLower(host))
	}
}

// misleads reports whether upstreams take a field's word for the request's client, scheme, host, path or
// method. It changes the name's underscores into hyphens, as CGI's variables do not tell them apart.
func misleads(name []byte, isTrusted bool, h *fasthttp.RequestHeader) bool {
	for i, c := range name {
		if c == '_' {
			name[i] = '-'
		}
	}
	switch string(name) {
	case "forwarded", "forwarded-for", "x-forwarded", "x-forwarded-for", "x-original-forwarded-for", "x-real-ip", "x-client-ip", "client-ip",
		"true-client-ip", "x-cluster-client-ip", "cf-connecting-ip", "fastly-client-ip",

		"x-forwarded-proto", "x-forwarded-protocol", "x-forwarded-scheme", "x-forwarded-ssl", "x-url-scheme", "x-scheme",
		"front-end-https", "x-arr-ssl", "cf-visitor", "cloudfront-forwarded-proto",

		"x-forwarded-host", "x-forwarded-server", "x-forwarded-port", "x-host", "x-original-host", "x-http-host-override",

		"x-forwarded-prefix", "x-forwarded-path", "x-forwarded-uri", "x-forwarded-url", "x-original-url", "x-original-uri",
		"x-rewrite-url", "x-script-name", "script-name",

		"proxy": // which CGI makes HTTP_PROXY
		return true
	case "x-http-method-override", "x-http-method", "x-method-override":
		return h.IsGet() || h.IsHead() // the answer would be stored as a GET's
	}
	return !isTrusted && bytes.HasPrefix(name, []byte("x-forwarded-")) // such as the X-Forwarded-User of a proxy that signs users in
}

// carriesHTTP reports whether an Upgrade offers a protocol in which the client could send further requests, past Inbound.
func carriesHTTP(upgrade []byte) bool {
	var folded foldedName
	for protocol := range bytes.SplitSeq(upgrade, []byte(",")) {
		name, _, _ := bytes.Cut(trim(protocol), []byte("/"))
		switch string(folded.of(name)) {
		case "h2c", "h2", "http", "tls":
			return true
		}
	}
	return false
}

// deleteInOrder deletes fields, and leaves the others in their order. names has one for each line. fasthttp
// fills the place of a deleted line with the last one, so that is made a line which no upstream gets.
func deleteInOrder(h *fasthttp.RequestHeader, names words) {
	for range names {
		h.Add(fasthttp.HeaderKeepAlive, "")
	}
	for _, name := range names {
		h.DelBytes(name)
	}
}

// originForm returns the path and query of a target that is a whole URL.
func originForm(target []byte) []byte {
	_, rest, _ := bytes.Cut(target, []byte("://"))
	if start := bytes.IndexAny(rest, "/?"); start >= 0 {
		return append([]byte("/"), bytes.TrimPrefix(rest[start:], []byte("/"))...)
	}
	return []byte("/")
}
