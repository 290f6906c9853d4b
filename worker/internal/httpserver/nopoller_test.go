//go:build !linux || prong_portable

package httpserver_test

import "github.com/prong/prong/worker/internal/httpserver"

var kinds = []bool{true}

func hasArrived(c *httpserver.Conn) bool { return c.Wire().Pending() }
