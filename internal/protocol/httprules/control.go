package httprules

import (
	"strings"
	"time"

	"github.com/dunglas/httpsfv"

	"github.com/prong/prong/internal/protocol/httppage"
)

// Control is the directives of a Cache-Control header that a shared cache acts on.
type Control struct {
	NoStore, NoCache, Private, Public bool
	MustRevalidate                    bool // or proxy-revalidate
	MustUnderstand                    bool
	OnlyIfCached                      bool // of a request
	// Each is [httppage.Unsaid] without its directive.
	MaxAge, SharedMaxAge, StaleWhileRevalidate, StaleIfError time.Duration

	Unshared []string // the headers that no-cache="..." names
}

func noDirectives() Control {
	const unsaid = httppage.Unsaid
	return Control{MaxAge: unsaid, SharedMaxAge: unsaid, StaleWhileRevalidate: unsaid, StaleIfError: unsaid}
}

// ParseControl reads a Cache-Control header. In doubt it allows less: a malformed time is zero, and of
// several the shortest counts.
func ParseControl(list string) Control {
	c := noDirectives()
	for list != "" {
		directive, rest, isOpen := cutMember(list)
		name, value, _ := strings.Cut(directive, "=")
		if len(value) >= 2 && value[0] == '"' && value[len(value)-1] == '"' {
			value = value[1 : len(value)-1]
		}
		name = strings.ToLower(trim(name))
		if d := c.timeNamed(name); d == nil {
			c.setFlag(name, value)
		} else if given, _ := parseSeconds(value); *d == httppage.Unsaid || given < *d {
			*d = given
		}
		c.Private = c.Private || isOpen // the quote may hide any directive
		list = rest
	}
	return c
}

func (c *Control) timeNamed(name string) *time.Duration {
	switch name {
	case "max-age":
		return &c.MaxAge
	case "s-maxage":
		return &c.SharedMaxAge
	case "stale-while-revalidate":
		return &c.StaleWhileRevalidate
	case "stale-if-error":
		return &c.StaleIfError
	}
	return nil
}

func (c *Control) setFlag(name, value string) {
	switch name {
	case "no-store":
		c.NoStore = true
	case "no-cache":
		before := len(c.Unshared)
		for header := range members(value) {
			c.Unshared = append(c.Unshared, header)
		}
		c.NoCache = c.NoCache || len(c.Unshared) == before
	case "private": // also if it names headers
		c.Private = true
	case "public":
		c.Public = true
	case "must-revalidate", "proxy-revalidate":
		c.MustRevalidate = true
	case "must-understand":
		c.MustUnderstand = true
	case "only-if-cached":
		c.OnlyIfCached = true
	}
}

// parseTargeted reads a CDN-Cache-Control header, which is a structured field. One that is empty or
// malformed is ignored as a whole.
func parseTargeted(list string) (_ Control, isValid bool) {
	c := noDirectives()
	if list == "" {
		return c, false
	}
	dictionary, err := httpsfv.UnmarshalDictionary([]string{list})
	if err != nil || len(dictionary.Names()) == 0 {
		return c, false
	}
	for _, name := range dictionary.Names() {
		member, _ := dictionary.Get(name)
		item, _ := member.(httpsfv.Item)
		seconds, isInteger := item.Value.(int64)
		text, _ := item.Value.(string)
		switch d := c.timeNamed(name); {
		case d != nil && (!isInteger || seconds < 0):
			return c, false
		case d != nil:
			*d = time.Duration(min(seconds, int64(Longest/time.Second))) * time.Second
		case item.Value != false:
			c.setFlag(name, text)
		}
	}
	return c, true
}
