package config

// foreignDirectives says what takes the place of the directives of nginx and
// ngx_lua that prong lacks. The first pattern that matches wins.
var foreignDirectives = []struct{ patterns, instead string }{
	{"location if rewrite return try_files error_page content_by_lua*", "routes are Go code: call w.Handle in the setup function"},
	{"init_by_lua*", "put that code in the setup function, inside w.Once if only one worker should run it"},
	{"init_worker_by_lua*", "the setup function runs in every worker, and w.Every starts a timer"},
	{"exit_worker_by_lua*", "call w.OnExit in the setup function"},
	{"*_by_lua* add_header expires allow deny auth_* map geo real_ip_* set_real_ip_from", "write it as middleware, with w.Use in the setup function"},
	{"lua_*", "there is no Lua: handlers are Go, compiled into the binary"},
	{"proxy_cache*", "declare a cache block and use it from a handler, with worker.Cache"},
	{"upstream resolver* proxy_* fastcgi_* uwsgi_* grpc_*", "a handler calls other servers with a Go client; the stock binary takes \"set origin URL;\""},
	{"root alias index autoindex", "serve files from a handler, with fasthttp.FS; the stock binary takes \"set origin FOLDER;\""},
	{"limit_req* limit_conn*", "count requests in a zone, with Incr, from middleware"},
	{"gzip*", "compress in middleware, with w.Use(fasthttp.CompressHandler)"},
	{"types default_type charset", "handlers set Content-Type themselves"},
	{"server_name", "there is one server, which answers for every name; a handler can read ctx.Host()"},
	{"log_format", "access_log takes the format combined or json"},
	{"stub_status", "use admin_listen, or the status verb"},
	{"env", "workers inherit the whole environment, and ${NAME} reads it here"},
	{"daemon master_process", "the master always runs, in the foreground; leave the rest to systemd or the container"},
	{"ssl", "add the ssl parameter to listen"},
	{"ssl_*", "TLS has Go's defaults; only ssl_certificate and ssl_certificate_key can be set"},
	{"http2* http3* stream mail", "prong speaks HTTP/1.1 only, so put a proxy in front for it"},
	{"client_header_buffer_size", "large_client_header_buffers alone limits a request's head"},
	{"resty_lock_opts", "use lock_timeout and lock_expiry"},
	{"l1_serializer lru ipc", "pass it as an option to worker.Cache"},
	{"use multi_accept accept_mutex* sendfile* tcp_nodelay tcp_nopush server_tokens keepalive_requests client_body_buffer_size load_module pcre_jit", "it has no counterpart, so remove the line"},
}
