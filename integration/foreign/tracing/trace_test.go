// Package tracing tests otelcache with OpenTelemetry's SDK, which prong itself does not require.
package tracing

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"
	"unsafe"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	sdk "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/testutil/zonetest"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/mlcache/otelcache"
	"github.com/prong/prong/shm"
)

// A rig is a traced cache, with the real SDK behind it.
type rig struct {
	*mlcache.Cache[string]
	t        *testing.T
	zone     *shm.Zone
	recorder *tracetest.SpanRecorder
	provider trace.TracerProvider
}

func newRig(t *testing.T, opts ...otelcache.Option) *rig {
	zone, err := shm.New("z", 1<<20)
	must.OK(t, err)
	t.Cleanup(func() { zone.Close() })
	r := &rig{t: t, zone: zone, recorder: tracetest.NewSpanRecorder()}
	r.provider = sdk.NewTracerProvider(sdk.WithSpanProcessor(r.recorder))
	r.Cache = r.handle(opts...)
	return r
}

// handle opens the cache again, as another worker would.
func (r *rig) handle(opts ...otelcache.Option) *mlcache.Cache[string] {
	c, err := mlcache.New[string]("users", r.zone, otelcache.Trace(r.provider, opts...), mlcache.LockTimeout(time.Minute), mlcache.TTL(time.Hour))
	must.OK(r.t, err)
	r.t.Cleanup(func() { c.Close() })
	return c
}

// under runs do under a span of that name.
func (r *rig) under(ctx context.Context, name string, do func(context.Context)) {
	ctx, span := r.provider.Tracer("test").Start(ctx, name)
	defer span.End()
	do(ctx)
}

func (r *rig) query(ctx context.Context, _ string) (string, error) {
	r.under(ctx, "query", func(context.Context) {})
	return "value", nil
}

// expect waits for as many spans to end as are wanted, and compares them. Each is written
// as the path from its root, with "~name" after a span that is linked to another.
func (r *rig) expect(want ...string) {
	r.t.Helper()
	must.Eventually(r.t, "the spans to end", func() bool { return len(r.recorder.Ended()) >= len(want) })
	byID := map[trace.SpanID]sdk.ReadOnlySpan{}
	for _, s := range r.recorder.Started() {
		byID[s.SpanContext().SpanID()] = s
	}
	var pathOf func(sdk.ReadOnlySpan) string
	pathOf = func(s sdk.ReadOnlySpan) string {
		path := s.Name()
		for _, link := range s.Links() {
			path += "~" + byID[link.SpanContext.SpanID()].Name()
		}
		if s.Parent().IsValid() {
			path = pathOf(byID[s.Parent().SpanID()]) + "/" + path
		}
		return path
	}
	var got []string
	for _, s := range byID {
		got = append(got, pathOf(s))
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		r.t.Errorf("got  %q\nwant %q", got, want)
	}
}

func (r *rig) hasStarted(name string) bool {
	return slices.ContainsFunc(r.recorder.Started(), func(s sdk.ReadWriteSpan) bool { return s.Name() == name })
}

func attributes(s sdk.ReadOnlySpan) string {
	var pairs []string
	for _, a := range s.Attributes() {
		pairs = append(pairs, fmt.Sprint(a.Key, "=", a.Value.AsInterface()))
	}
	return strings.Join(pairs, " ")
}

func TestALoadIsUnderTheRequestAndOverTheLoadersSpans(t *testing.T) {
	r := newRig(t)
	r.under(t.Context(), "request", func(ctx context.Context) {
		for _, c := range []*mlcache.Cache[string]{r.Cache, r.Cache, r.handle()} { // from L3, L1 and L2
			_, _, err := c.Get(ctx, "secret", r.query)
			must.OK(t, err)
		}
	})
	r.expect("request", "request/mlcache.load", "request/mlcache.load/query")
	must.Equal(t, attributes(r.recorder.Ended()[1]), "mlcache.name=users mlcache.key_count=1")
}

func TestAWaitIsUnderTheWaitersOwnRequest(t *testing.T) {
	for _, where := range []string{"this worker", "another worker"} {
		t.Run(where, func(t *testing.T) {
			r := newRig(t)
			waiter := r.Cache
			if where == "another worker" {
				waiter = r.handle()
			}
			r.under(t.Context(), "first", func(ctx context.Context) {
				_, _, err := r.Get(ctx, "k", func(context.Context, string) (string, error) {
					go r.under(t.Context(), "second", func(ctx context.Context) { _, _, _ = waiter.Get(ctx, "k", r.query) })
					must.Eventually(t, "the wait", func() bool { return r.hasStarted("mlcache.wait") })
					return "value", nil
				})
				must.OK(t, err)
			})
			r.expect("first", "first/mlcache.load", "second", "second/mlcache.wait")
		})
	}
}

func TestABackgroundLoadIsLinkedAndItsOwnLoadsAreItsChildren(t *testing.T) {
	const load = "mlcache.load~request"
	for name, option := range map[string]mlcache.CallOption{
		"StaleWhileRevalidate": mlcache.StaleWhileRevalidate(time.Hour),
		"RefreshAhead":         mlcache.RefreshAhead(2 * time.Hour),
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			var clock zonetest.Clock
			clock.Drive(r.zone)
			must.OK(t, r.Set(t.Context(), "k", "old", option))
			clock.Advance(map[string]time.Duration{"StaleWhileRevalidate": 90 * time.Minute, "RefreshAhead": 45 * time.Minute}[name])
			r.under(t.Context(), "request", func(ctx context.Context) {
				got, _, err := r.Get(ctx, "k", func(ctx context.Context, _ string) (string, error) {
					value, _, err := r.Get(ctx, "inner", r.query)
					return value, err
				}, option, mlcache.TTL(100*time.Hour))
				must.OK(t, err)
				must.Equal(t, got, "old")
			})
			r.expect("request", load, load+"/mlcache.load", load+"/mlcache.load/query")
		})
	}
}

func TestOnlyAFailureMarksTheSpan(t *testing.T) {
	r := newRig(t)
	for i, c := range []struct {
		load mlcache.Loader[string]
		code codes.Code
		says string
	}{
		{func(context.Context, string) (string, error) { return "", mlcache.ErrNotFound }, codes.Unset, ""},
		{func(context.Context, string) (string, error) { return "", errors.New("down\xff") }, codes.Error, "down\uFFFD"},
		{func(context.Context, string) (string, error) { panic("broken") }, codes.Error, "broken"},
	} {
		_, _, _ = r.Get(t.Context(), fmt.Sprint(i), c.load)
		status := r.recorder.Ended()[i].Status()
		must.Equal(t, status.Code, c.code)
		must.Say(t, status.Description, c.says)
	}
}

func TestKeysAreShownOnRequestBoundedAndCopied(t *testing.T) {
	r := newRig(t, otelcache.Keys())
	buffer := []byte("reused")
	keys := []string{unsafe.String(&buffer[0], len(buffer)), "\xff", strings.Repeat("k", 300)}
	for i := range 20 {
		keys = append(keys, fmt.Sprint(i))
	}
	r.GetMany(t.Context(), keys, func(context.Context, []string) (map[string]string, error) { return map[string]string{}, nil })
	copy(buffer, "XXXXXX")
	all := attribute.NewSet(r.recorder.Ended()[0].Attributes()...)
	count, _ := all.Value("mlcache.key_count")
	shown, _ := all.Value("mlcache.keys")
	must.Equal(t, count.AsInt64(), 23)
	must.Equal(t, strings.Join(shown.AsStringSlice(), " "), "reused \uFFFD "+strings.Repeat("k", 256)+" 0 1 2 3 4 5 6")
}

// untouchable fails a test by panicking, if anything is asked of it.
type untouchable struct{ context.Context }

func TestAnL1HitAllocatesNothingAndDoesNotLookAtItsContext(t *testing.T) {
	r := newRig(t)
	load := mlcache.Loader[string](r.query)
	_, _, err := r.Get(t.Context(), "k", load)
	must.OK(t, err)
	var ctx context.Context = untouchable{}
	must.Equal(t, testing.AllocsPerRun(100, func() {
		if _, level, _ := r.Get(ctx, "k", load); level != mlcache.L1 {
			t.Errorf("answered from %v", level)
		}
	}), 0)
}

func TestANilProviderIsRefused(t *testing.T) {
	_, err := mlcache.New[string]("c", newRig(t).zone, otelcache.Trace(nil))
	must.Is(t, err, shm.ErrInvalid, "provider")
}

func TestASpansStatusShowsNoKeyUnlessAsked(t *testing.T) {
	r := newRig(t)
	naming := func(_ context.Context, key string) (string, error) { return "", fmt.Errorf("down for %s", key) }
	for _, inner := range []string{"session:0123456789", "u:7"} {
		_, _, _ = r.Get(t.Context(), "page:1", func(ctx context.Context, _ string) (string, error) {
			_, _, err := r.Get(ctx, inner, naming)
			return "", err
		})
	}
	must.Equal(t, len(r.recorder.Ended()), 4)
	for _, span := range r.recorder.Ended() {
		said := span.Status().Description
		must.Say(t, said, "down for [hidden]")
		must.Equal(t, strings.Contains(said, "session") || strings.Contains(said, "u:7"), false)
	}
}
