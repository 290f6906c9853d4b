package workermsg

import (
	"fmt"
	"maps"
	"os"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/zone"
)

// Others are the live generations that keep caches in other zones than the receiver's does.
type Others struct {
	// Announced is the last generation that the master has announced: see l2.Generations.
	Announced   uint64       `json:"announced,omitempty"`
	Generations []Generation `json:"generations,omitempty"` // oldest first
}

// Generation is one of the [Others].
type Generation struct {
	// Zones leaves out those that the receiver has, under the same name.
	Zones  []Zone       `json:"zones,omitempty"`
	Caches []CacheZones `json:"caches,omitempty"`
}

// CacheZones names the zones of a cache block. Misses may be empty.
type CacheZones struct {
	Name   string `json:"name"`
	Values string `json:"values"`
	Misses string `json:"misses,omitempty"`
	Locks  string `json:"locks"`
}

// Tell attaches the others' zones, which are among files, and hands them to g. own is the receiver's zones.
func (o Others) Tell(g *l2.Generations, own map[string]*zone.Zone, files []*os.File) error {
	var attached []*zone.Zone
	release := func() {
		for _, z := range attached {
			z.Close()
		}
	}
	var layouts []l2.Layout
	for _, other := range o.Generations {
		zones := maps.Clone(own)
		for _, ref := range other.Zones {
			z, err := zone.Attach(ref.File.In(files))
			if err != nil {
				release()
				return fmt.Errorf("zone %q of another generation: %w", ref.Name, err)
			}
			attached, zones[ref.Name] = append(attached, z), z
		}
		layout := l2.Layout{Zones: zones}
		for _, c := range other.Caches {
			layout.Caches = append(layout.Caches, l2.Cache{Name: c.Name, Values: zones[c.Values], Misses: zones[c.Misses], Locks: zones[c.Locks]})
		}
		layouts = append(layouts, layout)
	}
	g.Tell(o.Announced, layouts, release)
	return nil
}
