package cmd

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/prong/prong/internal/protocol/control"
)

// appFlags are the app's own flags.
//
// Package flag reads -dsn as one name, and cobra reads it as three letters. So take walks the command
// line first and removes the app's flags, and cobra gets the rest. A name that both have is prong's if it
// has two dashes, and the app's if it has one.
type appFlags struct {
	sets  []*flag.FlagSet
	given []control.Flag // what take has found
}

func (a *appFlags) add(set *flag.FlagSet) (err error) {
	if set == nil {
		return errors.New("cmd.Flags: the set is nil")
	}
	set.VisitAll(func(f *flag.Flag) {
		if a.lookup(f.Name) != nil {
			err = fmt.Errorf("cmd.Flags: two sets have the flag -%s", f.Name)
		}
	})
	a.sets = append(a.sets, set)
	return err
}

// lookup returns the set that has a flag of that name, or nil.
func (a *appFlags) lookup(name string) *flag.FlagSet {
	for _, set := range a.sets {
		if set.Lookup(name) != nil {
			return set
		}
	}
	return nil
}

// unlessTaken returns the letter for a short flag of prong's, or none if the app has a flag of that name.
func (a *appFlags) unlessTaken(letter string) string {
	if a.lookup(letter) != nil {
		return ""
	}
	return letter
}

// appFlagsMark is the annotation of a verb that takes the app's flags.
const appFlagsMark = "app flags"

func takesAppFlags(verb *cobra.Command) *cobra.Command {
	verb.Annotations = map[string]string{appFlagsMark: "yes"}
	return verb
}

func hasAppFlags(verb *cobra.Command) bool { return verb.Annotations[appFlagsMark] != "" }

// take removes the app's flags from args. It returns the verb that args name, as far as it has read them.
func (a *appFlags) take(root *cobra.Command, args []string) (verb *cobra.Command, rest []string, err error) {
	verb, rest = root, []string{}
	for len(args) > 0 && args[0] != "--" {
		used := 1
		switch word := args[0]; {
		case len(word) > 1 && word[0] == '-':
			var kept []string
			if kept, used, err = a.takeFlag(verb, args); err != nil {
				return verb, nil, err
			}
			rest = append(rest, kept...)
		case subverb(verb, word) != nil:
			verb, rest = subverb(verb, word), append(rest, word)
		case verb == root: // one of cobra's own, or a mistake that it will name
			return verb, append(rest, args...), nil
		default:
			rest = append(rest, word)
		}
		args = args[used:]
	}
	if len(a.given) > 0 && !hasAppFlags(verb) {
		return verb, nil, a.refuse(verb.Name(), a.given[0].Name)
	}
	return verb, append(rest, args...), nil
}

func subverb(verb *cobra.Command, name string) *cobra.Command {
	for _, sub := range verb.Commands() {
		if sub.Name() == name {
			return sub
		}
	}
	return nil
}

// takeFlag reads the flag with which args begin. It returns the words to keep for cobra, and how many it has used.
func (a *appFlags) takeFlag(verb *cobra.Command, args []string) (kept []string, used int, err error) {
	word, isLong := args[0], strings.HasPrefix(args[0], "--")
	spelt, value, hasValue := strings.Cut(word, "=")
	name := strings.TrimPrefix(spelt[1:], "-")
	own, set := ownFlag(verb, name, isLong), a.lookup(name)

	if set == nil || own != nil && (isLong || !hasAppFlags(verb)) {
		switch {
		case own == nil && !hasAppFlags(verb):
			return []string{word}, 1, nil
		case own == nil:
			return nil, 0, unknownFlag(verb, spelt)
		case own.Name == name && !isLong: // as package flag would take it
			word = "-" + word
		}
		if hasValue || own.NoOptDefVal != "" || len(args) == 1 {
			return []string{word}, 1, nil
		}
		return []string{word, args[1]}, 2, nil
	}

	used = 1
	switch boolean, _ := set.Lookup(name).Value.(interface{ IsBoolFlag() bool }); {
	case hasValue:
	case boolean != nil && boolean.IsBoolFlag():
		value = "true"
	case len(args) == 1:
		return nil, 0, fmt.Errorf("flag needs an argument: %s", spelt)
	default:
		value, used = args[1], 2
	}
	a.given = append(a.given, control.Flag{Name: name, Value: []byte(value)})
	return nil, used, nil
}

// ownFlag returns the flag of prong's that a name stands for, or nil. Of letters that are run together,
// as in -tc, it returns the last, which alone may take a value.
func ownFlag(verb *cobra.Command, name string, isLong bool) (last *pflag.Flag) {
	verb.InitDefaultHelpFlag() // which also gives the verb its parent's flags
	if f := verb.Flags().Lookup(name); f != nil || isLong {
		return f
	}
	for i := range len(name) {
		if last != nil && last.NoOptDefVal == "" {
			return nil
		}
		if last = verb.Flags().ShorthandLookup(name[i : i+1]); last == nil {
			return nil
		}
	}
	return last
}

func unknownFlag(verb *cobra.Command, spelt string) error {
	if verb.GroupID == groupApp {
		return fmt.Errorf("unknown flag: %s; put -- before an argument that starts with a dash", spelt)
	}
	return fmt.Errorf("unknown flag: %s", spelt)
}

// refuse is the error for a flag of the app's that a verb of prong's would otherwise seem to heed.
func (a *appFlags) refuse(verb, name string) error {
	hint := "a server keeps the values that run was given until it is restarted"
	if name == "c" {
		hint = "prong's conf is given with --conf"
	}
	return fmt.Errorf("%s does not take the app's flag -%s: %s", verb, name, hint)
}

// inherit adds the flags of the running server's that this binary has, and that were not given here.
func (a *appFlags) inherit(server []control.Flag) {
	inherited := slices.DeleteFunc(slices.Clone(server), func(f control.Flag) bool {
		return a.lookup(f.Name) == nil || slices.ContainsFunc(a.given, func(g control.Flag) bool { return g.Name == f.Name })
	})
	a.given = append(inherited, a.given...)
}

// apply sets the flags that were given, and leaves each set parsed, with args for its arguments.
// It does not have Parse set them, which on a bad value may exit or print, as the set was made to.
func (a *appFlags) apply(args []string) error {
	for _, f := range a.given {
		if err := a.lookup(f.Name).Set(f.Name, string(f.Value)); err != nil {
			return fmt.Errorf("invalid value %q for flag -%s: %w", f.Value, f.Name, err)
		}
	}
	for _, set := range a.sets {
		if err := set.Parse(append([]string{"--"}, args...)); err != nil {
			return err
		}
	}
	return nil
}

// spell returns the flags that were given, for another command line.
func (a *appFlags) spell() (words []string) {
	for _, f := range a.given {
		words = append(words, fmt.Sprintf("-%s=%s", f.Name, f.Value))
	}
	return words
}

// addToHelp lists the flags in the help of each verb that takes them.
func (a *appFlags) addToHelp(root *cobra.Command) {
	usage := root.UsageFunc()
	root.SetUsageFunc(func(verb *cobra.Command) error {
		err := usage(verb)
		if len(a.sets) > 0 && hasAppFlags(verb) {
			verb.Print("\nThe app's flags:\n")
			for _, set := range a.sets {
				set.SetOutput(verb.OutOrStderr())
				set.PrintDefaults()
			}
		}
		return err
	})
}
