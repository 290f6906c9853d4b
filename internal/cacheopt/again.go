package cacheopt

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unsafe"

	"github.com/prong/prong/internal/zone"
)

// CheckAgain returns an error that names the options, if any of opts would change a cache that is open with c.
func (c *Config) CheckAgain(opts []Option) error {
	again := *c
	if err := again.apply(opts); err != nil {
		return err
	}
	var changed []string
	for _, field := range reflect.VisibleFields(reflect.TypeFor[Config]()) {
		if !field.Anonymous && !c.agreesOn(field.Name, &again) {
			changed = append(changed, field.Name)
		}
	}
	if changed == nil {
		return nil
	}
	return fmt.Errorf("%w: it is already open with another %s: give options only to the first worker.Cache call",
		zone.ErrInvalid, strings.Join(changed, " and "))
}

// agreesOn reports whether applying options again has left a field as it was.
func (c *Config) agreesOn(field string, again *Config) bool {
	switch field {
	case "Tags": // which add up
		return !slices.ContainsFunc(again.Tags, func(tag string) bool { return !slices.Contains(c.Tags, tag) })
	case "Codec": // its option makes a new one each time, as does Trace's
		return slices.EqualFunc(c.CodecArgs, again.CodecArgs, same)
	case "CodecArgs":
		return true
	case "Trace":
		return same(pointee(c.Trace), pointee(again.Trace))
	}
	return same(reflect.ValueOf(c).Elem().FieldByName(field).Interface(), reflect.ValueOf(again).Elem().FieldByName(field).Interface())
}

// same is == for values of any type. Functions, and others that == refuses, are the same if they are in
// the same place. Comparing their code would not do, since closures differ in what they have captured.
func same(a, b any) bool {
	switch {
	case reflect.TypeOf(a) != reflect.TypeOf(b):
		return false
	case a == nil || reflect.ValueOf(a).Comparable():
		return a == b
	}
	type words struct{ _, data unsafe.Pointer } // of an interface value
	return (*words)(unsafe.Pointer(&a)).data == (*words)(unsafe.Pointer(&b)).data || reflect.DeepEqual(a, b)
}

func pointee(t Tracer) any {
	if t == nil {
		return nil
	}
	return reflect.Indirect(reflect.ValueOf(t)).Interface()
}
