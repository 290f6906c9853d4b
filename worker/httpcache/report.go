package httpcache

import (
	"context"

	"github.com/prong/prong/internal/metrics"
	"github.com/prong/prong/worker"
)

// A result is what the cache did for a request, as the metrics and the access log tell it.
type result uint8

const (
	hit         result = iota
	stale              // an expired page was served
	revalidated        // the handler said that the expired page was still good
	missed             // the handler gave an answer to store
	passed             // the request or its answer was not for the cache
)

var resultNames = [...]string{hit: "hit", stale: "stale", revalidated: "revalidated", missed: "miss", passed: "pass"}

// A report is a result, and the member of RFC 9211's header that tells it to the client.
type report struct {
	result result
	text   string
}

const (
	cacheStatus = "Cache-Status"
	cacheName   = "prong"
)

type counters [len(resultNames)]*metrics.Counter

// newCounters declares them as the app's, which is the kind that any master can show.
func newCounters(board *metrics.Board, cache string) (c counters, err error) {
	labels := []string{"cache", "result"}
	metric, err := board.AppMetric(metrics.Description{
		Name: "http_cache_requests", Help: "Requests that a response cache has seen, by what it did.", Type: metrics.TypeCounter,
	}, labels)
	if err != nil {
		return c, err
	}
	vec := metrics.NewVec(metric, labels, (*metrics.Place).Counter, func(_ []string, cause error) { err = cause })
	for i, name := range resultNames {
		c[i] = vec.With(cache, name)
	}
	return c, err
}

// count is called once for each request, with its context.
func (c *Cache) count(ctx context.Context, r result) {
	c.counters[r].Add(1)
	worker.LogField(ctx, "cache", resultNames[r])
}
