package config

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"time"

	"github.com/prong/prong/internal/cacheopt"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/zone"
)

// Cache is a cache block. Each zone that it names is in [Config.Zones].
type Cache struct {
	Name     string
	Zone     string
	MissZone string // empty: not-founds are kept in Zone
	LockZone string
	IPCZone  string

	cacheopt.Block // the options that package mlcache has too

	Remote    bool // hosts share their loads through Redis
	Local     bool // `cluster off`
	InCluster bool // the conf has a cluster, and the cache is not Local
}

// In returns the cache with the zones that named gives for its names. named must give nil for "".
func (c Cache) In(named func(name string) *zone.Zone) l2.Cache {
	return l2.Cache{Name: c.Name, Values: named(c.Zone), Misses: named(c.MissZone), Locks: named(c.LockZone)}
}

func (p *parser) cacheDirectives(c *Cache) []directive {
	return slices.Concat([]directive{
		{name: "shm", args: "ZONE", value: p.zoneName(&c.Zone)},
		{name: "shm_miss", args: "ZONE", value: p.zoneName(&c.MissZone)},
		{name: "shm_locks", args: "ZONE", value: p.zoneName(&c.LockZone)},
		{name: "ipc_shm", args: "ZONE", value: p.zoneName(&c.IPCZone)},
	}, optionDirectives(&c.Block), []directive{
		{name: "cluster", args: "on|off", def: "on", secret: true, value: cacheCluster(c)},
		{name: "remote", args: "on|off", def: "off", value: toggle(&c.Remote, "on")},
		{name: "shm_set_tries", args: "NUMBER", value: p.setTries()},
	})
}

// optionDirectives has a directive for each field of a Block.
func optionDirectives(b *cacheopt.Block) (all []directive) {
	defaults := cacheopt.Defaults()
	for _, field := range reflect.VisibleFields(reflect.TypeOf(defaults)) {
		if !field.Anonymous {
			d := optionDirective(b, field)
			d.def = optionDirective(&defaults, field).show()[0]
			all = append(all, d)
		}
	}
	return all
}

func optionDirective(b *cacheopt.Block, field reflect.StructField) directive {
	name, zero, _ := strings.Cut(field.Tag.Get("conf"), ",")
	switch option := reflect.ValueOf(b).Elem().FieldByIndex(field.Index).Addr().Interface().(type) {
	case *int:
		return directive{name: name, args: "NUMBER", value: number(option, 0, 1<<26)}
	case *int64:
		return directive{name: name, args: "SIZE", value: size(option, 0, maxSize)}
	case *time.Duration:
		switch zero {
		case "off":
			return directive{name: name, args: "TIME|off", value: orOff(option, duration(option, positive))}
		case "positive":
			return directive{name: name, args: "TIME", value: duration(option, positive)}
		}
		return directive{name: name, args: "TIME", value: duration(option, 0)}
	}
	panic("conf: no directive takes a " + field.Type.String())
}

func (p *parser) openCache(args []string) ([]directive, error) {
	c, name := p.config, args[0]
	if err := checkName(name); err != nil {
		return nil, err
	}
	if len(c.Caches) == maxCaches {
		return nil, fmt.Errorf("more than %d caches", maxCaches)
	}
	// Blocks do not nest, so the slice cannot move while this element is filled.
	c.Caches = append(c.Caches, Cache{Name: name, LockZone: LocksZone, IPCZone: IPCZone})
	i := len(c.Caches) - 1
	p.later(func() error { return p.finishCache(&c.Caches[i]) })
	directives := p.cacheDirectives(&c.Caches[i])
	applyDefaults(directives)
	return directives, p.declare("cache", name)
}

// finishCache needs the whole conf, since the cluster directive may follow the block.
func (p *parser) finishCache(c *Cache) error {
	c.InCluster = p.config.Cluster != nil && !c.Local
	switch {
	case c.Zone == "":
		return fmt.Errorf(`cache %q needs "shm ZONE;" to name the zone that holds its values`, c.Name)
	case !c.Remote:
		return nil
	case c.Local:
		return fmt.Errorf(`cache %q has "remote on", which shares its loads, and "cluster off", which keeps it to its host: remove one`, c.Name)
	case p.config.Cluster == nil:
		return fmt.Errorf(`cache %q has "remote on", which needs a "cluster" directive to name the Redis server`, c.Name)
	case !p.config.Cluster.IsNamed && p.src.live: // a snapshot is of a server that runs already, and an upgrade must read it
		return fmt.Errorf(`cache %q has "remote on", which needs name=NAME in the "cluster" directive, or services on one Redis would serve each other's values: `+
			`give each its own, or write name=default if this is the only one, to keep the copies that it has stored`, c.Name)
	}
	return nil
}

// cacheCluster does not quote a wrong argument, which may be a URL with a password.
func cacheCluster(c *Cache) value {
	v := whenOff(&c.Local)
	set := v.set
	v.set = func(args []string) error {
		if set(args) != nil {
			return errors.New("in a cache block it takes on or off; the line with the URL belongs in http")
		}
		return nil
	}
	return v
}

func (p *parser) setTries() value {
	return one(func(arg string) error {
		p.notice("shm_set_tries has no effect: a store evicts what it may in one try")
		_, err := parseNumber(arg, 1, 1<<30)
		return err
	}, nil)
}
