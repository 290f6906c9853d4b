package main

import (
	"fmt"
	"path"
	"slices"
	"strings"
)

type targets = map[side]float64

var workloads = []workload{
	{name: "l1", sides: versus(otter), open: timed("l1", 500, 1),
		figures: []figure{speed("L1 hit", targets{otter: 1}), noAllocs("L1 hit")}},
	{name: "l1-two", sides: versus(), open: timed("l1", 500, 2),
		figures: []figure{speed("L1 hit, two processes", targets{nginx: 2})}},
	{name: "l2", sides: versus(), open: timed("l2", 100_000, 1),
		figures: []figure{speed("L2 hit, 256 bytes", targets{nginx: 3})}},
	{name: "l2-struct", sides: versus(), open: timed("struct", 20_000, 1),
		figures: []figure{speed("L2 hit, struct", targets{nginx: 2.5})}},
	{name: "get", sides: versus(fastcache, freecache, redis), open: timed("get", 100_000, 1),
		figures: []figure{speed("zone get", targets{nginx: 3}), noAllocs("zone get")}},
	{name: "get-two", sides: versus(redis), open: timed("get", 100_000, 2),
		figures: []figure{speed("zone get, two processes", targets{nginx: 8})}},
	{name: "set", sides: versus(fastcache, freecache, redis), open: timed("set", 100_000, 1),
		figures: []figure{speed("zone set", targets{nginx: 1.5}), noAllocs("zone set")}},
	{name: "set-two", sides: versus(redis), open: timed("set", 100_000, 2),
		figures: []figure{speed("zone set, two processes", targets{nginx: 4})}},
	{name: "incr", sides: versus(redis), open: timed("incr", 1000, 1),
		figures: []figure{speed("zone incr", targets{nginx: 1})}},
	{name: "incr-two", sides: versus(redis), open: timed("incr", 1000, 2),
		figures: []figure{speed("zone incr, two processes", targets{nginx: 2})}},
	{name: "http-l1", sides: versus(bare), open: served("l1", 500, 1),
		figures: request("HTTP, L1 hit", targets{nginx: 1, bare: 0.97})},
	{name: "http-l2", sides: versus(bare), open: served("l2", 100_000, 1),
		figures: request("HTTP, L2 hit", targets{nginx: 1.15})},
	// wrk's latencies mean little for a pipeline, so that figure is left out.
	{name: "http-pipelined", sides: versus(bare), open: served("l1", 500, 16),
		figures: request("HTTP, L1 hit, pipelined", targets{nginx: 6})[:1]},
	{name: "wake", sides: []side{prong}, open: wakeUp,
		figures: []figure{{title: "loader's end to the last of 200 callers", unit: "ms", limit: 5}}},
	{name: "lifecycle", sides: versus(), open: lifecycle, figures: []figure{
		{title: "start", unit: "ms"},
		{title: "reload", unit: "ms"},
		{title: "memory of an idle worker", unit: "MiB", limit: 20},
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

func speed(title string, t targets) figure {
	return figure{title: title, unit: "ns", headline: true, targets: t}
}

// noAllocs has a limit above 0 because the count takes in the worker's background work.
func noAllocs(title string) figure {
	return figure{title: title + ", allocations", unit: "per op", limit: 0.01}
}

func request(title string, t targets) []figure {
	return []figure{{title: title, unit: "µs", headline: true, targets: t}, {title: title + ", p99 latency", unit: "ms"}}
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
