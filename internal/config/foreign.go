package config

// foreignDirectives says what takes the place of the directives of nginx and
// ngx_lua that prong lacks. The first pattern that matches wins. People follow
// this advice to the letter, and so does integration/advice_test.go.
var foreignDirectives = []struct{ patterns, instead string }{
	{"location if rewrite return try_files error_page content_by_lua*", "routes are Go code: call w.Handle in the setup function"},
	{"init_by_lua*", "put that code in the setup function, inside w.Once if only one worker should run it"},
	{"init_worker_by_lua*", "the setup function runs in every worker, and w.Every starts a timer"},
	{"exit_worker_by_lua*", "call w.OnExit in the setup function"},
	{"ssl_session_*", "sessions resume on every worker by tickets, whose keys the server shares and rotates, so remove the line; " +
		"to turn tickets off or give them your own keys, use w.ConfigureTLS in the setup function"},
	{"ssl_*_by_lua*", "set GetCertificate or GetConfigForClient with w.ConfigureTLS, in the setup function; for certificates in files, " +
		"give ssl_certificate and ssl_certificate_key once for each, and the server chooses by the name that the client asks for"},
	{"*_by_lua* map geo", "write it as middleware, with w.Use in the setup function"},
	{"add_header expires", "set the header in middleware, with w.Use, after the handler has returned: ctx.Error drops the headers set before it"},
	{"allow deny auth_*", "refuse the request in middleware, with w.Use; judge it by ctx.RemoteIP() and ctx.Path(), not by ctx.RequestURI(), which is not decoded"},
	{"lua_*", "there is no Lua: handlers are Go, compiled into the binary"},
	{"proxy_cache*", "declare a cache block, and put package httpcache before the handlers; the stock binary caches what \"set upstream URL;\" answers, " +
		"by its Cache-Control or for \"set upstream_ttl TIME;\""},
	{"proxy_*_timeout", "a handler gives its Go client a timeout; the stock binary takes \"set upstream_timeout TIME;\""},
	{"upstream proxy_*", "the stock binary is a caching reverse proxy with \"set upstream URL;\" in http, and passes on Host, X-Forwarded-For and WebSockets by itself; " +
		"an app gives httputil.ReverseProxy to w.HandleHTTP"},
	{"resolver* fastcgi_* uwsgi_* grpc_*", "a handler calls other servers with a Go client"},
	{"root alias index autoindex", "serve files from a handler, with fasthttp.FS, which keeps requests inside its Root; the stock binary takes \"set origin FOLDER;\""},
	{"limit_req*", "use the middleware of package worker/limit, with a Rate in its Rule and a shared_dict of its own: " +
		"it answers 429 and delays nothing, as with nodelay, and its Burst is nginx's burst plus 1"},
	{"limit_conn*", "use the middleware of package worker/limit, with a Max in its Rule and a shared_dict of its own: " +
		"a count in the worker's own memory limits only that worker, and one from Incr would never fall after a worker is killed"},
	{"gzip*", "write middleware that calls the handler through fasthttp.CompressHandler unless the request has a Range header, " +
		"and that makes the ETag of a compressed answer weak and drops its Accept-Ranges: a range counts uncompressed bytes"},
	{"types default_type charset", "handlers set Content-Type themselves"},
	{"server_name", "a server answers for every name on its addresses; a route's pattern can begin with a host"},
	{"log_format", "access_log takes the format combined or json, and worker.LogField adds fields to either"},
	{"stub_status", "use admin_listen, or the status verb"},
	{"env", "workers inherit the whole environment, and ${NAME} reads it here"},
	{"daemon", "prong always runs in the foreground; leave the rest to systemd or the container"},
	{"ssl", "add the ssl parameter to listen"},
	{"ssl_verify_depth ssl_crl ssl_ocsp*", "a client's certificate is good if its chain leads to ssl_client_certificate; refuse revoked ones and long chains in middleware, by the connection's VerifiedChains"},
	{"ssl_*", "TLS has Go's defaults; change its versions, ciphers and the rest with w.ConfigureTLS, in the setup function"},
	{"http2_*", "HTTP/2 has net/http's settings, and the limits of its server block"},
	{"http3*", "prong speaks HTTP/1.1 and HTTP/2 only, so put a proxy in front for it"},
	{"stream mail", "for another protocol, write a server block in http, and have the app accept on its Listener"},
	{"client_header_buffer_size", "large_client_header_buffers alone limits a request's head"},
	{"resty_lock_opts", "use lock_timeout and lock_expiry"},
	{"l1_serializer lru ipc", "pass it as an option to worker.Cache"},
	{"use multi_accept accept_mutex* sendfile* tcp_nodelay tcp_nopush server_tokens keepalive_requests client_body_buffer_size load_module pcre_jit", "it has no counterpart, so remove the line"},
}
