package main

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net/http"
	"strconv"
	"strings"

	"github.com/valyala/fasthttp"

	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
	"github.com/prong/prong/worker"
)

// keysPerWriter is how many keys each of the test's writers owns.
const keysPerWriter = 12

// chaos does many operations for each request, so that a kill usually finds the
// worker inside one rather than waiting for the network.
type chaos struct {
	truth *shm.Zone // has room for everything: the cache's database
	tight *shm.Zone // evicts all the time, and holds the cache too
	cache *mlcache.Cache[[]byte]
	sums  *mlcache.Cache[int64] // in truth, so that it loses nothing to eviction

	isInCluster bool // so cache refuses Compute
}

func chaosRoutes(w *worker.Worker) error {
	c := chaos{isInCluster: w.Var("chaos_in_cluster") == "true"}
	var errs [4]error
	c.truth, errs[0] = w.Zone("truth")
	c.tight, errs[1] = w.Zone("tight")
	c.cache, errs[2] = worker.Cache[[]byte](w, "main")
	c.sums, errs[3] = worker.Cache[int64](w, "sums")
	handle(w, "GET /computed", c.computed)
	handle(w, "POST /write/{writer}/{first}/{last}", c.write)
	handle(w, "GET /read/{writer}", func(ctx *fasthttp.RequestCtx) error {
		return c.read(ctx, worker.Param(ctx, "writer"), ctx)
	})
	netHTTP, err := w.Server("nethttp")
	if err != nil {
		return err
	}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /read/{writer}", func(out http.ResponseWriter, r *http.Request) {
		if err := c.read(r.Context(), r.PathValue("writer"), out); err != nil {
			http.Error(out, err.Error(), http.StatusInternalServerError)
		}
	})
	netHTTP.HandleHTTP(mux)
	return errors.Join(errs[:]...)
}

// write does rounds first to last, each of which writes all of a writer's keys,
// and answers with the writer's count as it stood before.
func (c *chaos) write(ctx *fasthttp.RequestCtx) error {
	writer := worker.Param(ctx, "writer")
	first, _ := strconv.ParseUint(worker.Param(ctx, "first"), 10, 64)
	last, _ := strconv.ParseUint(worker.Param(ctx, "last"), 10, 64)
	count, err := c.truth.Incr("count "+writer, 0, 0)
	if err != nil {
		return err
	}
	fmt.Fprint(ctx, count)
	for round := first; round <= last; round++ {
		for k := range keysPerWriter {
			if err := c.writeKey(ctx, fmt.Sprint(writer, ".", k), round); err != nil {
				return err
			}
		}
		// The shared counts can only get ahead of the own ones by a kill in between.
		if _, err := c.truth.Incr("count", 1, 0); err != nil {
			return err
		}
		if _, err := c.sums.Compute(ctx, "count", func(n int64, _ bool) (int64, error) { return n + 1, nil }); err != nil {
			return err
		}
		count++
		if n, err := c.truth.Incr("count "+writer, 1, 0); err != nil || n != count {
			return fmt.Errorf("count of %s is %d, want %d: %w", writer, n, count, err)
		}
	}
	return nil
}

func (c *chaos) writeKey(ctx context.Context, key string, round uint64) error {
	r := rand.New(rand.NewPCG(round, uint64(crc32.ChecksumIEEE([]byte(key)))))
	size := r.IntN(600)
	if r.IntN(40) == 0 {
		size = r.IntN(40 << 10)
	}
	value := seal(key, round, size, r)
	err := errors.Join(
		c.truth.Set(key, value, 0),
		c.tight.Set(key, value, 0),
		c.tight.Set(fmt.Sprint("filler ", key, round), value, 0),
	)
	switch n := r.IntN(500); {
	case err != nil:
		return err
	case n == 0:
		return c.cache.Purge(ctx)
	case n < 120:
		return c.cache.Delete(ctx, key)
	case n < 220:
		return c.cache.Invalidate(ctx, tagOf(key))
	case n < 280:
		return c.cache.Expire(ctx, key)
	case n < 340 && !c.isInCluster:
		_, err := c.cache.Compute(ctx, key, func([]byte, bool) ([]byte, error) { return value, nil }, mlcache.Tags(tagOf(key)))
		return err
	}
	return c.cache.Set(ctx, key, value, mlcache.Tags(tagOf(key)))
}

// tagOf gives a key the tag that it shares with the same key of the other writers.
func tagOf(key string) string {
	_, number, _ := strings.Cut(key, ".")
	return "tag " + number
}

// computed answers with the count that every round adds to by Compute.
func (c *chaos) computed(ctx *fasthttp.RequestCtx) error {
	count, _, err := c.sums.Get(ctx, "count", nil)
	fmt.Fprint(ctx, count)
	return err
}

// read answers with the round of each of a writer's keys, in each place. An
// absent key gives 0.
func (c *chaos) read(ctx context.Context, writer string, out io.Writer) error {
	load := func(ctx context.Context, key string) ([]byte, error) {
		defer mlcache.Tag(ctx, tagOf(key)) // last, so that an Invalidate can come between the read and its tag
		return c.truth.Get(key)
	}
	places := map[string]func(string) ([]byte, error){
		"truth": c.truth.Get,
		"tight": c.tight.Get,
		"cache": func(key string) ([]byte, error) {
			value, _, err := c.cache.Get(ctx, key, load)
			return value, err
		},
	}
	rounds := map[string][]uint64{}
	for place, get := range places {
		for k := range keysPerWriter {
			key := fmt.Sprint(writer, ".", k)
			var round uint64
			value, err := get(key)
			if err == nil {
				round, err = unseal(key, value)
			}
			if err != nil && !errors.Is(err, shm.ErrNotFound) {
				return fmt.Errorf("%s: %w", place, err)
			}
			rounds[place] = append(rounds[place], round)
		}
	}
	return json.NewEncoder(out).Encode(rounds)
}

// seal makes a value: its round, random bytes, and a checksum of these and the key.
func seal(key string, round uint64, size int, r *rand.Rand) []byte {
	value := binary.BigEndian.AppendUint64(make([]byte, 0, size+20), round)
	for len(value) < size {
		value = binary.BigEndian.AppendUint64(value, r.Uint64())
	}
	return binary.BigEndian.AppendUint32(value, checksum(key, value))
}

func unseal(key string, value []byte) (round uint64, err error) {
	end := len(value) - 4
	if end < 8 || binary.BigEndian.Uint32(value[end:]) != checksum(key, value[:end]) {
		return 0, fmt.Errorf("key %s: torn value of %d bytes", key, len(value))
	}
	return binary.BigEndian.Uint64(value), nil
}

func checksum(key string, body []byte) uint32 {
	return crc32.Update(crc32.ChecksumIEEE([]byte(key)), crc32.IEEETable, body)
}
