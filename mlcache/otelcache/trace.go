// Package otelcache gives a cache's loads and waits OpenTelemetry spans.
//
//	users, err := worker.Cache[User](w, "users", otelcache.Trace(otel.GetTracerProvider()))
//
// There are two spans, each a child of the span in the context that Get was given:
//
//	mlcache.load   one call of a loader. The loader's own spans are its children.
//	mlcache.wait   the time that a call slept while another caller, in any worker, loaded.
//
// A load in the background may outlive the request that started it. Its span is therefore the
// root of a trace of its own, with a link to the request's span. A hit makes no span, and runs
// no code of this package.
//
// This package is apart from mlcache so that other apps do not link OpenTelemetry.
package otelcache

import (
	"context"
	"fmt"
	"strings"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/trace"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/logs/keytext"
	"github.com/prong/prong/mlcache"
	"github.com/prong/prong/shm"
)

const scope = "github.com/prong/prong/mlcache/otelcache"

// Trace is the option that makes a cache give spans to provider. They have the attributes
// mlcache.name, mlcache.key_count and, in the background, mlcache.background.
func Trace(provider trace.TracerProvider, opts ...Option) mlcache.Option {
	return cacheopt.Func(func(c *cacheopt.Config) error {
		if provider == nil {
			return fmt.Errorf("%w: the provider of otelcache.Trace is nil", shm.ErrInvalid)
		}
		t := &tracer{spans: provider.Tracer(scope)}
		for _, o := range opts {
			t.showsKeys = t.showsKeys || o.showKeys
		}
		c.Trace = t
		return nil
	})
}

// Option configures [Trace].
type Option struct{ showKeys bool }

// Keys adds the attribute mlcache.keys: the first 10 keys, each cut to 256 bytes. It is off by
// default, since keys often hold tokens or personal data.
func Keys() Option { return Option{showKeys: true} }

const (
	maxKeys     = 10
	maxKeyBytes = 256
)

type tracer struct {
	spans     trace.Tracer
	showsKeys bool
}

// startedBy is the key of a context's value that marks the context of a background load. The
// value is the trace.SpanContext of the caller that started the load, which may be empty.
type startedBy struct{}

func (t *tracer) Detach(ctx context.Context) context.Context {
	return context.WithValue(ctx, startedBy{}, trace.SpanContextFromContext(ctx))
}

func (t *tracer) Load(ctx context.Context, cache string, keys []string) (context.Context, func(error)) {
	return t.start(ctx, "mlcache.load", cache, keys)
}

func (t *tracer) Wait(ctx context.Context, cache string, keys []string) func(error) {
	_, end := t.start(ctx, "mlcache.wait", cache, keys)
	return end
}

func (t *tracer) start(ctx context.Context, name, cache string, keys []string) (context.Context, func(error)) {
	opts := []trace.SpanStartOption{
		trace.WithAttributes(attribute.String("mlcache.name", cache), attribute.Int("mlcache.key_count", len(keys))),
	}
	if caller, inBackground := ctx.Value(startedBy{}).(trace.SpanContext); inBackground {
		opts = append(opts, trace.WithNewRoot(), trace.WithAttributes(attribute.Bool("mlcache.background", true)))
		if caller.IsValid() {
			opts = append(opts, trace.WithLinks(trace.Link{SpanContext: caller}))
		}
		ctx = context.WithValue(ctx, startedBy{}, nil) // the loads that this loader makes are its children
	}
	ctx, span := t.spans.Start(ctx, name, opts...)
	if t.showsKeys && span.IsRecording() {
		span.SetAttributes(attribute.StringSlice("mlcache.keys", shownKeys(keys)))
	}
	return ctx, func(err error) {
		if err != nil && span.IsRecording() {
			span.SetStatus(codes.Error, validText(t.describe(err, keys)))
		}
		span.End()
	}
}

// describe is the text of an error, without any key unless those are shown.
func (t *tracer) describe(err error, keys []string) string {
	if t.showsKeys {
		return err.Error()
	}
	return keytext.Hide(err.Error(), keys)
}

func shownKeys(keys []string) []string {
	shown := make([]string, min(len(keys), maxKeys))
	for i := range shown {
		shown[i] = validText(keys[i][:min(len(keys[i]), maxKeyBytes)])
	}
	return shown
}

// validText returns a copy of s that is valid UTF-8. The span outlives the request, whose
// buffers s may lie in, and one invalid string fails the export of a whole batch of spans.
func validText(s string) string { return strings.Clone(strings.ToValidUTF8(s, "\uFFFD")) }
