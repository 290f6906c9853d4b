//go:build linux && !prong_portable

package report

import (
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/logs/keytext"
	"github.com/prong/prong/internal/protocol/control"
)

const (
	maxCauseBytes = 500
	// A run of telltaleBytes that a text shares with a secret is taken to come from it.
	telltaleBytes = 8
	// Shorter fields of a setting, such as the "db" of a URL, are too common to hide.
	minFieldBytes = 4
)

// causePlace matches the start of a cause that names a worker or a line of the conf.
var causePlace = regexp.MustCompile(`^(worker \d+|\S+:\d+:)`)

// PublicCause words an error for the status, which the admin listener shows with no password.
// The error may be the app's, and quote a setting in any form, so whatever resembles one is hidden.
// The error log has the whole text.
func PublicCause(err error, confs []*config.Config, flags []control.Flag, environ []string) string {
	line, _, _ := strings.Cut(err.Error(), "\n") // a stack may follow
	place := causePlace.FindString(line)
	line = line[len(place):]
	// The excess lets a secret be recognised that the cut divides.
	c := censor{text: line[:min(len(line), maxCauseBytes+telltaleBytes)]}
	c.hidden = make([]bool, len(c.text))
	for _, cfg := range confs {
		for _, value := range cfg.Vars {
			c.hideSetting(value)
		}
		if cfg.Cluster != nil {
			c.hideSetting(cfg.Cluster.URL)
		}
	}
	for _, flag := range flags {
		c.hideSetting(string(flag.Value))
	}
	for _, variable := range environ {
		// Most variables are no secret, and hiding their parts or paths would leave nothing to read.
		if _, value, _ := strings.Cut(variable, "="); len(value) >= telltaleBytes && value[0] != '/' {
			for _, spelling := range spellings(value) {
				c.hideWhole(spelling)
			}
			c.hidePasswordOf(value)
		}
	}
	return place + c.String()
}

// A censor marks the bytes of a text that are not to be shown. It replaces them only at the
// end, so that hiding one secret does not disguise another which overlaps it.
type censor struct {
	text   string
	hidden []bool
}

func (c *censor) hideSetting(value string) {
	for _, spelling := range spellings(value) {
		c.hideWhole(spelling)
		for at := 0; at+telltaleBytes <= len(c.text); at++ {
			if strings.Contains(spelling, c.text[at:at+telltaleBytes]) {
				c.hide(at, at+telltaleBytes)
			}
		}
	}
	for field := range strings.FieldsFuncSeq(value, func(r rune) bool { return strings.ContainsRune(" \t\r\n:/@=;&,?'\"", r) }) {
		if len(field) >= minFieldBytes {
			c.hideWhole(field)
		}
	}
	c.hidePasswordOf(value)
}

func (c *censor) hidePasswordOf(value string) {
	if u, err := url.Parse(value); err == nil {
		password, _ := u.User.Password()
		for _, spelling := range spellings(password) {
			c.hideWhole(spelling)
		}
	}
}

// spellings returns the forms in which the first line of a message may hold a value.
func spellings(value string) []string {
	all := keytext.Spellings(value)
	all[0] = all[0][1 : len(all[0])-1] // the quotes are no secret
	firstLine, _, _ := strings.Cut(value, "\n")
	return slices.Compact(append(all, firstLine))
}

// hideWhole hides each occurrence of secret, also one that the text's end cuts off. A very short
// secret, such as "on", is left where it is part of a word.
func (c *censor) hideWhole(secret string) {
	if secret == "" {
		return
	}
	for at := range len(c.text) {
		end := min(at+len(secret), len(c.text))
		if c.text[at:end] != secret[:end-at] || end-at < min(len(secret), telltaleBytes) {
			continue
		}
		if len(secret) >= minFieldBytes || !c.isWordByte(at-1) && !c.isWordByte(end) {
			c.hide(at, end)
		}
	}
}

func (c *censor) isWordByte(at int) bool {
	if at < 0 || at >= len(c.text) {
		return false
	}
	b := c.text[at]
	return 'a' <= b && b <= 'z' || 'A' <= b && b <= 'Z' || '0' <= b && b <= '9'
}

func (c *censor) hide(from, to int) {
	for at := from; at < to; at++ {
		c.hidden[at] = true
	}
}

func (c *censor) String() string {
	var out strings.Builder
	for at := range min(len(c.text), maxCauseBytes) {
		switch {
		case !c.hidden[at]:
			out.WriteByte(c.text[at])
		case at == 0 || !c.hidden[at-1]:
			out.WriteString("***")
		}
	}
	if len(c.text) > maxCauseBytes {
		out.WriteString("…")
	}
	return strings.ToValidUTF8(out.String(), "")
}
