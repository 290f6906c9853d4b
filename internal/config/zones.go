package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/prong/prong/internal/config/syntax"
	"github.com/prong/prong/internal/zone"
)

const (
	// Each zone costs every process a descriptor, and each cache a row of counters.
	maxZones  = 128
	maxCaches = 256
)

// Zone is a shared memory zone.
type Zone struct {
	Name  string
	Size  int64
	State string // the file that keeps its entries from a stop to the next start; empty: none
	// HugePages has the master take all of the zone's memory at once, in huge pages.
	HugePages bool
	// Evict lets the dictionary's keys be evicted, as a cache's entries always are.
	Evict bool
}

// New makes the zone, empty.
func (z Zone) New() (*zone.Zone, error) {
	made, err := zone.New(z.Name, z.Size)
	if err != nil {
		return nil, fmt.Errorf("zone %q: %w", z.Name, err)
	}
	made.SetEvicts(z.Evict)
	return made, nil
}

// None of the built-in zones has Evict: what is in their dictionaries is the only copy, and events are evicted anyway.
var builtinZones = []Zone{
	{Name: LocksZone, Size: 1 << 20},
	{Name: IPCZone, Size: 1 << 20},
	{Name: EventsZone, Size: 1 << 20},
	{Name: JobsZone, Size: 256 << 10},
}

var clusterZones = []Zone{
	{Name: BacklogZone, Size: 8 << 20},
	{Name: RelayZone, Size: 256 << 10},
}

// IsBuiltin reports whether a zone is one that the server makes for its own use.
func IsBuiltin(zone string) bool { return strings.HasPrefix(zone, "prong:") }

const zoneArgs = "NAME SIZE [evict] [state=PATH] [huge_pages]"

// zone reads a shared_dict or, with alwaysEvicts, a lua_shared_dict.
func (p *parser) zone(alwaysEvicts bool) value {
	c := p.config
	return value{min: 2, max: 5, set: func(args []string) error {
		name := args[0]
		if err := checkName(name); err != nil {
			return err
		}
		if IsBuiltin(name) {
			return errors.New(`names that start with "prong:" are reserved for the built-in zones`)
		}
		if len(c.Zones) == maxZones {
			return fmt.Errorf("more than %d zones", maxZones)
		}
		size, err := parseSize(args[1], zone.MinSize, maxSize)
		if err != nil {
			return err
		}
		z := Zone{Name: name, Size: size}
		for _, arg := range args[2:] {
			if err := p.setZoneParameter(&z, arg); err != nil {
				return err
			}
		}
		z.Evict = z.Evict || alwaysEvicts
		c.Zones = append(c.Zones, z)
		return p.declare("zone", name)
	}, show: func() (lines []string) {
		for _, z := range c.Zones {
			if !IsBuiltin(z.Name) {
				lines = append(lines, words(z.Name, syntax.FormatSize(z.Size),
					when(z.Evict, "evict"), when(z.State != "", "state="+z.State), when(z.HugePages, "huge_pages")))
			}
		}
		return lines
	}}
}

func (p *parser) setZoneParameter(z *Zone, arg string) (err error) {
	path, isState := strings.CutPrefix(arg, "state=")
	switch {
	case isState && z.State != "", arg == "huge_pages" && z.HugePages, arg == "evict" && z.Evict:
		return fmt.Errorf("%.40q repeats a parameter", arg)
	case arg == "evict":
		z.Evict = true
		return nil
	case arg == "huge_pages":
		z.HugePages = true
		return nil
	case !isState:
		return fmt.Errorf("%.40q is not evict, state=PATH or huge_pages", arg)
	}
	if z.State, err = p.parsePath(path); err != nil {
		return err
	}
	state := z.State
	p.later(func() error { return p.config.checkStatePath(state) })
	return p.declare("state file", state)
}

// The files that lie beside a state file have its name and one of these endings.
const (
	StateLock     = ".lock"     // held by the server that will write the file
	StateNew      = ".new"      // the file while it is written
	StateSetAside = ".rejected" // the last file that could not be used
)

// checkStatePath refuses a state file that would take the place of another of the server's files.
func (c *Config) checkStatePath(state string) error {
	taken := []string{c.Path, c.PID}
	for _, log := range c.LogFiles() {
		taken = append(taken, log.Path)
	}
	for _, z := range c.Zones {
		if z.State != state {
			taken = append(taken, z.State)
		}
	}
	for _, ending := range []string{"", StateLock, StateNew, StateSetAside} {
		if slices.Contains(taken, state+ending) {
			return fmt.Errorf("the state file needs %s, which the conf uses for something else", state+ending)
		}
	}
	return nil
}

// zoneName refers to a zone, which may be declared further down.
func (p *parser) zoneName(field *string) value {
	return one(func(name string) error {
		*field = name
		p.later(func() error {
			var names []string
			for _, z := range p.config.Zones {
				names = append(names, z.Name)
			}
			if slices.Contains(names, name) {
				return nil
			}
			if near := nearest(name, names); near != "" {
				return fmt.Errorf("unknown zone %.80q: did you mean %q?", name, near)
			}
			return fmt.Errorf(`unknown zone %.80q: declare it with "shared_dict NAME SIZE;" in http`, name)
		})
		return checkName(name)
	}, func() string { return when(!IsBuiltin(*field), *field) })
}
