package config

import (
	"strconv"
	"strings"
)

// A built-in conf is part of a binary, so whoever starts another binary has to ask that one for it.
// With EnvTellBuiltin set, a binary prints the line of [TellBuiltin] and exits, whatever its arguments.
// Every release must keep to that.
const (
	EnvTellBuiltin = "PRONG_TELL_CONF"
	builtinPrefix  = "\nprong: the built-in conf is "
)

// TellBuiltin returns the line that has [Choice.Builtin].
func TellBuiltin(text string) string { return builtinPrefix + strconv.Quote(text) + "\n" }

// FindBuiltin finds that line among whatever else the app has printed.
func FindBuiltin(output string) (text string, found bool) {
	_, rest, _ := strings.Cut(output, builtinPrefix)
	quoted, _, _ := strings.Cut(rest, "\n")
	text, err := strconv.Unquote(quoted)
	return text, err == nil
}
