package cacheopt

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/l2/remote"
	"github.com/prong/prong/internal/zone"
)

// Config is the sum of a cache's options. Those whose types belong to mlcache are held as any, and
// mlcache.New checks them, against the type of the values too.
type Config struct {
	Settings
	LRUSize         int
	LRUBytes        int64
	LRU, Codec, Bus any
	CodecArgs       []any // what Codec was made from
	Rules           any
	Misses, Lock    *zone.Zone
	Log             *slog.Logger
	Counters        *Counters            // nil: the cache makes its own
	Tracer          Tracer               // nil: none
	IsInCluster     bool                 // hosts share the cache, or would outside a test
	Queue           func(l2.Event) error // see l2.Writer; nil with Remote
	Remote          remote.Store         // nil: off
}

// Settings is what one call can override.
type Settings struct {
	Times      [timeCount]time.Duration
	Serializer any
	Tags       []string // may be the caller's memory
}

// Time names one of the durations of Settings.
type Time uint8

// The durations.
const (
	TTL Time = iota
	NegTTL
	ResurrectTTL
	StaleWhileRevalidate
	ErrorTTL
	LockTimeout
	LockExpiry
	RefreshAhead
	Jitter
	SoftTimeout
	timeCount
)

var timeNames = [timeCount]string{
	"TTL", "NegTTL", "ResurrectTTL", "StaleWhileRevalidate", "ErrorTTL", "LockTimeout", "LockExpiry",
	"RefreshAhead", "Jitter", "SoftTimeout",
}

// Option is mlcache.Option.
type Option interface{ apply(*Config) error }

// Func is an option of the whole cache.
type Func func(*Config) error

func (f Func) apply(c *Config) error { return f(c) }

// Call is mlcache.CallOption. It is a struct so that passing one allocates nothing.
type Call struct {
	kind       uint8 // 0: nothing; else a Time plus one, kindSerializer or kindTags
	duration   time.Duration
	serializer any
	tags       []string
}

const (
	kindTags       = 254
	kindSerializer = 255
)

// AddTags is the option that adds tags.
func AddTags(tags []string) Call { return Call{kind: kindTags, tags: tags} }

// SetTime is the option that sets one duration.
func SetTime(which Time, d time.Duration) Call { return Call{kind: uint8(which) + 1, duration: d} }

// SetSerializer is the option that sets the L1 serializer.
func SetSerializer(f any) Call { return Call{kind: kindSerializer, serializer: f} }

func (o Call) apply(c *Config) error { return c.Override(o) }

// Override applies a call's option.
func (s *Settings) Override(o Call) error {
	switch which := Time(o.kind - 1); {
	case o.kind == 0:
	case o.kind == kindSerializer:
		s.Serializer = o.serializer
	case o.kind == kindTags:
		if len(s.Tags) == 0 {
			s.Tags = o.tags
		} else {
			s.Tags = slices.Concat(s.Tags, o.tags)
		}
		return l2.CheckTags(o.tags)
	case o.duration < 0:
		return fmt.Errorf("%w: %s is negative: %v", zone.ErrInvalid, timeNames[which], o.duration)
	case o.duration == 0 && which == LockExpiry:
		return fmt.Errorf("%w: LockExpiry is 0", zone.ErrInvalid)
	default:
		s.Times[which] = o.duration
	}
	return nil
}

// Defaults is a cache with no option, and a cache block with no line but its zone.
func Defaults() *Config {
	return &Config{LRUSize: 100, LRUBytes: 64 << 20, Settings: Settings{Times: [timeCount]time.Duration{
		TTL: 30 * time.Second, NegTTL: 5 * time.Second, LockTimeout: 5 * time.Second, LockExpiry: 30 * time.Second,
	}}}
}

// New applies opts, in order, to the defaults.
func New(opts []Option) (*Config, error) {
	c := Defaults()
	if err := c.apply(opts); err != nil {
		return nil, err
	}
	return c, nil
}

func (c *Config) apply(opts []Option) error {
	for _, o := range opts {
		if o == nil {
			return fmt.Errorf("%w: an option is nil", zone.ErrInvalid)
		}
		if err := o.apply(c); err != nil {
			return err
		}
	}
	return nil
}
