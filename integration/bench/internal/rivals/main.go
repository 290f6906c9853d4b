// Command rivals is what a Go team would pick instead of prong, on bare fasthttp. It is a binary of
// its own so that these libraries weigh on none of prong's figures.
//
//	rivals NAME ADDRESS [SECOND-ADDRESS]
//
// The second address is that of Redis, or the one on which net/http listens. The name "origin" is no
// rival, but the site behind the proxies.
package main

import (
	"bytes"
	"errors"
	"fmt"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/valyala/fasthttp"
	"github.com/valyala/fasthttp/reuseport"

	"github.com/prong/prong/integration/bench/internal/loop"
)

func main() { log.Fatal(run(os.Args[1:])) }

func run(args []string) error {
	if len(args) < 2 {
		return errors.New("usage: rivals NAME ADDRESS [SECOND-ADDRESS]")
	}
	var constant loop.Constant
	var ops map[string]loop.Op
	unrouted := (*fasthttp.RequestCtx).NotFound
	switch args[0] {
	case "origin":
		unrouted = (&origin{bodies: map[int][][]byte{}}).serve
	case "fasthttp":
		ops = map[string]loop.Op{"l1": constant.Op(), "l2": constant.Op()}
	case "net/http":
		ops = map[string]loop.Op{"constant": constant.Op()}
		ln, err := reuseport.Listen("tcp4", args[len(args)-1])
		if err != nil {
			return err
		}
		go func() { log.Fatal(http.Serve(ln, &constant)) }()
	case "otter":
		ops = otterOps(1000, time.Hour)
	case "fastcache":
		ops = fastcacheDict().Ops()
	case "freecache":
		ops = freecacheDict().Ops()
	case "Redis":
		dict, err := redisDict(args[len(args)-1])
		if err != nil {
			return err
		}
		ops = dict.Ops()
	default:
		return fmt.Errorf("no rival is called %q", args[0])
	}
	ln, err := reuseport.Listen("tcp4", args[1])
	if err != nil {
		return err
	}
	routes := loop.Routes(ops)
	// The settings are those of prong's workers. As the ceiling, it neither routes nor looks anything up.
	server := fasthttp.Server{
		WriteBufferSize: 16 << 10, LazyRequestTime: true, NoDefaultServerHeader: true,
		Handler: func(ctx *fasthttp.RequestCtx) {
			if bytes.HasPrefix(ctx.RequestURI(), []byte("/l")) {
				ctx.SetBody(constant.Body)
			} else if h := routes[string(ctx.Path())]; h != nil {
				h(ctx)
			} else {
				unrouted(ctx)
			}
		},
	}
	return server.Serve(ln)
}
