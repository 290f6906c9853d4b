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
// several the shortest counts. A directive that forbids counts even if its comma is missing.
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
		c.forbidByWords(directive)
		c.Private = c.Private || isOpen // the quote may hide any directive
		list = rest
	}
	return c
}

// forbidByWords reads a slip such as "private; max-age=60", which would otherwise be one unknown directive.
func (c *Control) forbidByWords(directive string) {
	unquoted, _, _ := strings.Cut(directive, `"`)
	for word := range strings.FieldsFuncSeq(unquoted, func(r rune) bool { return r == ';' || r == ' ' || r == '\t' }) {
		if word = strings.ToLower(word); word == "private" || word == "no-store" || word == "no-cache" {
			c.setFlag(word, "")
		}
	}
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
		for header := range Members(value) {
			c.Unshared = append(c.Unshared, header)
			c.NoCache = c.NoCache || !isToken(header)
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

// controlOf returns the directives that count for an answer, and whether they are its CDN-Cache-Control's.
// The header that loses is still heard where RFC 9213 would leave a private answer to a guessed lifetime.
func controlOf(h httppage.Header) (_ Control, isTargeted bool) {
	general, text := ParseControl(h.Get("Cache-Control")), h.Get("CDN-Cache-Control")
	c, isTargeted := parseTargeted(text)
	loser := general
	if !isTargeted {
		c, loser = general, ParseControl(text)
	} else if c.Public || c.MaxAge != httppage.Unsaid || c.SharedMaxAge != httppage.Unsaid {
		return c, true
	}
	c.Private, c.NoCache = c.Private || loser.Private || loser.NoStore, c.NoCache || loser.NoCache
	return c, isTargeted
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
