//go:build linux && !prong_portable

package main

import (
	"fmt"
	"path"
	"slices"
	"strings"
)

var workloads = []workload{
	{name: "l1", sides: versus(otter), open: timed("l1", 500, 1),
		figures: []figure{speed("L1 hit"), allocations("L1 hit")}},
	{name: "l1-two", sides: versus(), open: timed("l1", 500, 2),
		figures: []figure{speed("L1 hit, two processes")}},
	{name: "l2", sides: versus(), open: timed("l2", 100_000, 1),
		figures: []figure{speed("L2 hit, 256 bytes")}},
	{name: "l2-struct", sides: versus(), open: timed("struct", 20_000, 1),
		figures: []figure{speed("L2 hit, struct")}},
	{name: "l1-tags", sides: []side{prong, untagged}, open: timedBeside("tags", "l1", 500),
		figures: []figure{{title: "L1 hit with two tags", unit: "ns"}}},
	{name: "l2-many", sides: []side{prong, singly}, open: timedBeside("many", "l2", 100_000),
		figures: []figure{{title: "GetMany of 16 keys in L2, for each", unit: "ns"}}},
	{name: "get", sides: versus(fastcache, freecache, redis), open: timed("get", 100_000, 1),
		figures: []figure{speed("zone get"), allocations("zone get")}},
	{name: "get-two", sides: versus(redis), open: timed("get", 100_000, 2),
		figures: []figure{speed("zone get, two processes")}},
	{name: "set", sides: versus(fastcache, freecache, redis), open: timed("set", 100_000, 1),
		figures: []figure{speed("zone set"), allocations("zone set")}},
	{name: "set-two", sides: versus(redis), open: timed("set", 100_000, 2),
		figures: []figure{speed("zone set, two processes")}},
	{name: "incr", sides: versus(redis), open: timed("incr", 1000, 1),
		figures: []figure{speed("zone incr")}},
	{name: "incr-two", sides: versus(redis), open: timed("incr", 1000, 2),
		figures: []figure{speed("zone incr, two processes")}},
	{name: "limit", sides: versus(), open: timed("limit", 1000, 1),
		figures: []figure{speed("limit.Allow"), allocations("limit.Allow")}},
	{name: "limit-two", sides: versus(), open: timed("limit", 1000, 2),
		figures: []figure{speed("limit.Allow, two processes")}},
	{name: "http-l1", sides: versus(bare), open: served(traffic{op: "l1", keys: 500}),
		figures: request("HTTP, L1 hit")},
	// Its rounds are longer, or the connections' first requests would be the slowest hundredth.
	{name: "http-1000", sides: versus(), open: served(traffic{op: "l1", keys: 500, connections: 1000, slices: 10}),
		figures: request("HTTP, 1,000 connections")},
	{name: "http-l2", sides: versus(bare), open: served(traffic{op: "l2", keys: 100_000}),
		figures: request("HTTP, L2 hit")},
	// wrk's latencies mean little for a pipeline, so that figure is left out.
	{name: "http-pipelined", sides: versus(bare), open: served(traffic{op: "l1", keys: 500, depth: 16}),
		figures: request("HTTP, L1 hit, pipelined")[:1]},
	{name: "http-miss", sides: versus(), open: served(traffic{op: "miss"}),
		figures: request("HTTP, miss and store")[:1]},
	{name: "http-64k", sides: versus(), open: served(traffic{op: "large", keys: 500, size: 64 << 10}),
		figures: request("HTTP, 64 KiB from L2")[:1]},
	{name: "http-1m", sides: versus(), open: served(traffic{op: "large", keys: 32, size: mib, connections: 16}),
		figures: request("HTTP, 1 MiB from L2")[:1]},
	{name: "http-close", sides: versus(), open: served(traffic{op: "l1", keys: 500, closing: true}),
		figures: request("HTTP, new connections")[:1]},
	// A handshake takes wrk several milliseconds, so this has fewer of them and longer rounds.
	{name: "http-tls", sides: versus(), open: served(traffic{op: "l1", keys: 500, second: tlsListener, connections: 16, slices: 6}),
		figures: request("HTTP, over TLS")[:1]},
	{name: "http-logged", sides: versus(), open: served(traffic{op: "l1", keys: 500, logged: true}),
		figures: request("HTTP, access log on")[:1]},
	{name: "http-2", sides: versus(), open: servedOverHTTP2,
		figures: request("HTTP/2, L1 hit")[:1]},
	{name: "http-nethttp", sides: []side{prong, netHTTP}, open: served(traffic{op: "constant", keys: 1, second: netHTTPListener}),
		figures: request("HTTP, HandleHTTP")[:1]},
	// A page that varies takes two of L1's entries.
	{name: "proxy-hit", sides: []side{prong, nginxProxy, varnish}, open: proxied(pages{keys: 400, size: 256}),
		figures: proxyRequest("a hit, 256 bytes")},
	{name: "proxy-64k", sides: []side{prong, nginxProxy, varnish}, open: proxied(pages{keys: 400, size: 64 << 10}),
		figures: proxyRequest("a hit, 64 KiB")},
	{name: "proxy-1m", sides: []side{prong, nginxProxy, varnish}, open: proxied(pages{keys: 32, size: mib, connections: 16}),
		figures: proxyRequest("a hit, 1 MiB")},
	{name: "proxy-pass", sides: []side{prong, nginxProxy}, open: proxied(pages{private: true, passed: true, keys: 400, size: 256}),
		figures: proxyRequest("a pass, 256 bytes")},
	{name: "idle", sides: versus(), open: idleConnections, once: true, figures: []figure{
		{title: "private memory for each of 10,000 idle connections", unit: "KiB"},
		{title: "CPU with 10,000 idle connections", unit: "ms/s"},
	}},
	{name: "wake", sides: []side{prong}, open: wakeUp,
		figures: []figure{{title: "loader's end to the last of 200 callers", unit: "ms"}}},
	{name: "lifecycle", sides: versus(), open: lifecycle, figures: []figure{
		{title: "start", unit: "ms"},
		{title: "reload", unit: "ms"},
		{title: "memory of an idle worker", unit: "MiB"},
		{title: "private memory of an idle worker", unit: "MiB"},
		{title: "memory per idle connection", unit: "KiB"},
		{title: "CPU of an idle server", unit: "ms/s"},
	}},
	{name: "keys-10x", sides: versus(), open: grown(1_000_000), figures: getAndSet("1,000,000 keys")},
	{name: "keys-100x", sides: versus(), open: grown(10_000_000), figures: getAndSet("10,000,000 keys")},
	{name: "crowd", sides: versus(), open: crowded, figures: []figure{
		{title: "zone gets and sets, 2 workers", unit: "M/s", more: true},
		{title: "zone gets and sets, 16 workers", unit: "M/s", more: true},
		{title: "throughput kept with 16 workers", unit: "%", more: true},
	}},
	{name: "hit-ratio", sides: versus(), open: hitRatio,
		figures: []figure{{title: "hit ratio", unit: "%", more: true}}},
	{name: "payload", sides: versus(), open: payloadShare, once: true, figures: []figure{
		{title: "payload share, 100 bytes", unit: "%", more: true},
		{title: "payload share, 16 to 4,096 bytes", unit: "%", more: true},
	}},
}

func versus(others ...side) []side { return append([]side{prong, nginx}, others...) }

func speed(title string) figure {
	return figure{title: title, unit: "ns", headline: true}
}

// allocations takes in the worker's background work.
func allocations(title string) figure {
	return figure{title: title + ", allocations", unit: "per op"}
}

func request(title string) []figure {
	return []figure{{title: title, unit: "µs", headline: true}, {title: title + ", p99 latency", unit: "ms"}}
}

func getAndSet(keys string) []figure {
	return []figure{{title: "zone get, " + keys, unit: "ns"}, {title: "zone set, " + keys, unit: "ns"}}
}

func names() string {
	var all []string
	for _, w := range workloads {
		all = append(all, w.name)
	}
	return strings.Join(all, " ")
}

// choose returns the workloads that a list of names or patterns, separated by commas, selects.
func choose(list string) ([]workload, error) {
	wanted := map[string]bool{}
	for pattern := range strings.SplitSeq(list, ",") {
		found := false
		for _, w := range workloads {
			if ok, _ := path.Match(strings.TrimSpace(pattern), w.name); ok { // a bad pattern matches nothing
				wanted[w.name], found = true, true
			}
		}
		if !found {
			return nil, fmt.Errorf("no row is called %q; the rows are: %s", pattern, names())
		}
	}
	return slices.DeleteFunc(slices.Clone(workloads), func(w workload) bool { return !wanted[w.name] }), nil
}
