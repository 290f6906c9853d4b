package loadctx

import (
	"context"
	"reflect"
	"slices"

	"github.com/prong/prong/internal/cacheopt/background"
)

// A load in the background has its caller's values. What that takes depends on the root of the caller's context:
//
//   - context.Background: the values last, so context.WithoutCancel is enough. The exception is
//     chi's route, which is reset for the next request. It is cloned, if that version of chi can.
//   - A loader's context: it is told to keep its own caller's values.
//   - A RequestCtx of prong's server, which keeps the request for the load. The handler may go on changing
//     its user values, so they are copied.
//   - Anything else is a framework's request, which is reused for another user once it has been answered.
//     Neither it nor a loader that refers to it may be used after that, so the load stays in the foreground.

// IsLasting reports whether a load may outlive a caller with that context.
func IsLasting(ctx context.Context) bool {
	switch a := ancestryOf(ctx); {
	case a.root.Type().PkgPath() == "context":
		return !slices.ContainsFunc(a.valueKeys(), func(key any) bool {
			clone, isRoute := cloneOfRoute(ctx.Value(key))
			return isRoute && !clone.IsValid()
		})
	case a.root.Type() == reflect.TypeFor[*Context]():
		lc, ok := ctx.Value(loadKey{}).(*Context)
		return !ok || lc.isLasting()
	default:
		_, canBeCopied := a.requestKeys()
		return canBeCopied && background.HasServer()
	}
}

// Detach returns a context that never ends, and has the values of a lasting caller for good.
func Detach(caller context.Context) context.Context {
	a := ancestryOf(caller)
	if keys, isRequest := a.requestKeys(); isRequest {
		copied := context.Background()
		for _, key := range keys {
			copied = context.WithValue(copied, key, lastingValue(caller, key))
		}
		return copied
	}
	if lc, ok := caller.Value(loadKey{}).(*Context); ok {
		lc.keepValues()
	}
	var detached context.Context = outsideLoaders{context.WithoutCancel(caller)}
	for _, key := range a.valueKeys() {
		if clone, _ := cloneOfRoute(caller.Value(key)); clone.IsValid() {
			detached = context.WithValue(detached, key, clone.Call(nil)[0].Interface())
		}
	}
	return detached
}

// route is chi's Context, by its methods.
type route interface {
	Reset()
	URLParam(name string) string
}

// cloneOfRoute returns the method Clone of a value that is a route, if it has one.
func cloneOfRoute(value any) (clone reflect.Value, isRoute bool) {
	if _, isRoute = value.(route); !isRoute {
		return clone, false
	}
	v := reflect.ValueOf(value)
	if method := v.MethodByName("Clone"); !v.IsZero() && method.IsValid() && method.Type().NumIn() == 0 && method.Type().NumOut() == 1 {
		clone = method
	}
	return clone, true
}

// A requestValue is a value by which prong's server finds a RequestCtx. It is good only until that is
// reused, and a loader's context may be kept for longer. So a loader is given what its method returns.
type requestValue interface{ LastingRequestValue() any }

// lastingValue is caller.Value(key), for a caller that has not returned yet.
func lastingValue(caller context.Context, key any) any {
	value := caller.Value(key)
	if v, ok := value.(requestValue); ok {
		return v.LastingRequestValue()
	}
	return value
}

// outsideLoaders hides the loaders that its context is inside. They do not wait for a load in the background.
type outsideLoaders struct{ context.Context }

func (c outsideLoaders) Value(key any) any {
	switch key.(type) {
	case loadKey, cachedKey, CacheID:
		return nil
	}
	return c.Context.Value(key)
}

// ancestry is a context and those that it was derived from. A context has no method for its parent, so
// that is taken to be its first field of the type context.Context.
type ancestry struct {
	derived []reflect.Value
	root    reflect.Value
}

func ancestryOf(ctx context.Context) ancestry {
	const deepest = 1000 // which also ends a circle
	a := ancestry{root: reflect.ValueOf(ctx)}
	for len(a.derived) < deepest && a.root.Type() != reflect.TypeFor[*Context]() { // whose parent changes
		parent := parentOf(reflect.Indirect(a.root))
		if !parent.IsValid() {
			break
		}
		a.derived, a.root = append(a.derived, reflect.Indirect(a.root)), parent
	}
	return a
}

func parentOf(ctx reflect.Value) reflect.Value {
	if ctx.Kind() != reflect.Struct {
		return reflect.Value{}
	}
	for i := range ctx.NumField() {
		switch field := ctx.Field(i); {
		case field.Type() == reflect.TypeFor[context.Context]():
			return field.Elem()
		case i == 0 && field.Kind() == reflect.Struct: // a timer's context embeds a cancellable one
			if parent := parentOf(field); parent.IsValid() {
				return parent
			}
		}
	}
	return reflect.Value{}
}

// userValues is fasthttp's RequestCtx, as far as its values can be listed.
type userValues interface {
	VisitUserValuesAll(visit func(key, value any))
}

// requestKeys lists the keys of all the values of a RequestCtx, and of the contexts that package context
// has derived from it. It reports false for any other ancestry.
func (a ancestry) requestKeys() (keys []any, ok bool) {
	if a.root.Kind() != reflect.Pointer || !a.root.Type().Implements(reflect.TypeFor[userValues]()) {
		return nil, false
	}
	for _, ctx := range a.derived {
		if ctx.Type().PkgPath() != "context" {
			return nil, false
		}
	}
	keys = a.valueKeys()
	readable(a.root).Interface().(userValues).VisitUserValuesAll(func(key, _ any) {
		if key != nil {
			keys = append(keys, key)
		}
	})
	return keys, true
}

// valueKeys lists the keys that context.WithValue has added.
func (a ancestry) valueKeys() (keys []any) {
	for _, ctx := range a.derived {
		if key := ctx.FieldByName("key"); ctx.Type().PkgPath() == "context" && key.CanAddr() {
			keys = append(keys, readable(key.Addr()).Elem().Interface())
		}
	}
	return keys
}

// readable is the same pointer, free of the ban on what was reached through an unexported field.
func readable(pointer reflect.Value) reflect.Value {
	return reflect.NewAt(pointer.Type().Elem(), pointer.UnsafePointer())
}
