package syntax

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
	"unicode"
)

// Word is a directive's name or one argument, with its variables not yet replaced.
type Word struct {
	Line    int
	parts   []part
	quoted  bool
	escaped bool
}

// part is literal text, or a variable whose default is text.
type part struct {
	text     string
	variable string
	optional bool
}

var isVariableName = regexp.MustCompile(`^[A-Za-z_][A-Za-z0-9_]*$`).MatchString

// String returns the word with each variable as ${NAME}.
func (w Word) String() string {
	var b strings.Builder
	for _, p := range w.parts {
		if p.variable == "" {
			b.WriteString(p.text)
		} else {
			b.WriteString("${" + p.variable + "}")
		}
	}
	return b.String()
}

// Expand replaces the word's variables. The result is never scanned again, so a
// variable's value cannot add an argument or a directive.
func (w Word) Expand(lookup func(name string) (value string, ok bool, err error)) (string, error) {
	if name, ok := strings.CutPrefix(w.String(), "$"); ok && !w.quoted && !w.escaped && isVariableName(name) {
		return "", errors.New("there are no $name variables: write ${NAME} to read the environment, or quote the word to keep its $")
	}
	var b strings.Builder
	for _, p := range w.parts {
		if p.variable == "" {
			b.WriteString(p.text)
			continue
		}
		value, ok, err := lookup(p.variable)
		switch {
		case err != nil:
			return "", err
		case value == "" && p.optional:
			value = p.text
		case !ok:
			return "", fmt.Errorf("environment variable %s is not set: set it, or write ${%[1]s:-default}", p.variable)
		}
		b.WriteString(value)
	}
	return b.String(), nil
}

var quoter = strings.NewReplacer(`\`, `\\`, `"`, `\"`, `$`, `\$`, "\n", `\n`, "\r", `\r`, "\t", `\t`)

// Quote writes s as one word, in quotes only if it needs them.
func Quote(s string) string {
	special := func(r rune) bool {
		return !unicode.IsPrint(r) || strings.ContainsRune(` ;{}#"'\$“”„‘’«`, r)
	}
	if s != "" && !strings.ContainsFunc(s, special) {
		return s
	}
	return `"` + quoter.Replace(s) + `"`
}
