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

// Config is the sum of a cache's options, each under the name of its function. Those whose types belong
// to mlcache are held as any, and mlcache.New checks them, against the type of the values too.
type Config struct {
	Block
	Tags               []string // may be the caller's memory
	L1Serializer       any
	LRU, Codec, IPC    any
	CodecArgs          []any // what Codec was made from
	MissZone, LockZone *zone.Zone
	Logger             *slog.Logger
	Trace              Tracer // nil: none

	// These have no public option.
	Rules       any
	Counters    *Counters            // nil: the cache makes its own
	IsInCluster bool                 // hosts share the cache, or would outside a test
	Queue       func(l2.Event) error // tells the other hosts of a write; nil with Remote
	Remote      remote.Store         // which tells them too; nil: off
}

// Settings is what one call can override.
type Settings struct {
	Times      Times
	Serializer any
	Tags       []string
	IsAlone    bool // see [Alone]
}

// Settings returns those of a call with no option.
func (c *Config) Settings() Settings {
	return Settings{Times: c.Times, Serializer: c.L1Serializer, Tags: c.Tags}
}

// Option is mlcache.Option.
type Option interface{ apply(*Config) error }

// Func is an option of the whole cache.
type Func func(*Config) error

func (f Func) apply(c *Config) error { return f(c) }

// Call is mlcache.CallOption. It is a struct so that passing one allocates nothing.
type Call struct {
	kind       callKind // 0: it does nothing
	which      timeIndex
	duration   time.Duration
	serializer any
	tags       []string
}

type callKind uint8

const (
	setsTime callKind = iota + 1
	setsSerializer
	addsTags
	loadsAlone
)

// SetTime is the option that sets one duration, which is a field of [Which].
func SetTime(which *time.Duration, d time.Duration) Call {
	return Call{kind: setsTime, which: indexOf(which), duration: d}
}

// SetSerializer is the option that sets the L1 serializer.
func SetSerializer(f any) Call { return Call{kind: setsSerializer, serializer: f} }

// AddTags is the option that adds tags.
func AddTags(tags []string) Call { return Call{kind: addsTags, tags: tags} }

// Alone is the option of a call that waits for no other load, and makes nobody wait for its own. That
// load is still stored unless a write overtakes it, but takes nothing from Redis and leaves nothing there.
func Alone() Call { return Call{kind: loadsAlone} }

func (o Call) apply(c *Config) error {
	s := c.Settings()
	err := s.Override(o)
	c.Times, c.L1Serializer, c.Tags = s.Times, s.Serializer, s.Tags
	return err
}

// Override applies a call's option.
func (s *Settings) Override(o Call) error {
	switch o.kind {
	case setsTime:
		if o.duration < 0 {
			return fmt.Errorf("%w: %s is negative: %v", zone.ErrInvalid, o.which, o.duration)
		}
		if *o.which.in(&s.Times) = o.duration; s.Times.LockExpiry == 0 {
			return fmt.Errorf("%w: LockExpiry is 0", zone.ErrInvalid)
		}
	case setsSerializer:
		s.Serializer = o.serializer
	case loadsAlone:
		s.IsAlone = true
	case addsTags:
		if len(s.Tags) == 0 {
			s.Tags = o.tags
		} else {
			s.Tags = slices.Concat(s.Tags, o.tags)
		}
		return l2.CheckTags(o.tags)
	}
	return nil
}

// New applies opts, in order, to the defaults.
func New(opts []Option) (*Config, error) {
	c := &Config{Block: Defaults()}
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
