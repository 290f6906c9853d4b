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
	note := func(option string, isSame bool) {
		if !isSame {
			changed = append(changed, option)
		}
	}
	for which, name := range timeNames {
		note(name, again.Times[which] == c.Times[which])
	}
	note("Tags", !slices.ContainsFunc(again.Tags, func(tag string) bool { return !slices.Contains(c.Tags, tag) }))
	note("L1Serializer", same(again.Serializer, c.Serializer))
	note("LRUSize", again.LRUSize == c.LRUSize)
	note("LRUBytes", again.LRUBytes == c.LRUBytes)
	note("LRU", same(again.LRU, c.LRU))
	note("Codec", slices.EqualFunc(again.CodecArgs, c.CodecArgs, same))
	note("MissZone", again.Misses == c.Misses)
	note("LockZone", again.Lock == c.Lock)
	note("IPC", same(again.Bus, c.Bus))
	note("Logger", again.Log == c.Log)
	note("Trace", same(pointee(again.Tracer), pointee(c.Tracer))) // the option makes a new tracer each time
	if changed == nil {
		return nil
	}
	return fmt.Errorf("%w: it is already open with another %s: give options only to the first worker.Cache call",
		zone.ErrInvalid, strings.Join(changed, " and "))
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
