package cmd

import (
	"bufio"
	"errors"
	"fmt"
	"iter"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/prong/prong/cmd/internal/display"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/l2"
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/zone"
)

// sharedMemory is the running server's zones, mapped into this process. The
// zone and cache verbs act on them as a worker would, so the master does no
// work that grows with a zone.
type sharedMemory struct {
	*control.Shared
	attached map[string]*zone.Zone
	changed  bool // the verb has written to a zone or a cache: see confirmChange

	changedCache bool // it was a cache, where a write may be made twice
}

// A sharedVerb is the body of a zone or cache verb.
type sharedVerb func(cmd *cobra.Command, m *sharedMemory, args []string) error

func (c *cli) withShared(verb sharedVerb) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		client, err := c.client()
		if err != nil {
			return err
		}
		for {
			m, err := attachShared(cmd, client)
			if err != nil {
				return err
			}
			if err = m.joinGenerations(); err == nil {
				err = verb(cmd, m, args)
			}
			announced := m.Others.Announced
			if err == nil && m.changed {
				announced, err = m.confirmChange(cmd, client)
			}
			m.close()
			// A reload that has begun meanwhile may have given the cache a zone that the write has missed.
			if err != nil || !m.changedCache || announced == m.Others.Announced {
				return err
			}
		}
	}
}

func attachShared(cmd *cobra.Command, client control.Client) (*sharedMemory, error) {
	ctx, cancel := inspectContext(cmd, 0)
	defer cancel()
	shared, err := client.Zones(ctx)
	if err != nil {
		return nil, err
	}
	return &sharedMemory{Shared: shared, attached: map[string]*zone.Zone{}}, nil
}

func (m *sharedMemory) attachAll() error {
	for _, name := range m.Names {
		if _, err := m.zone(name); err != nil {
			return err
		}
	}
	return nil
}

// joinGenerations makes the verb's writes to a cache reach the zones that other generations have for it.
func (m *sharedMemory) joinGenerations() error {
	if len(m.Others.Generations) == 0 {
		return nil
	}
	if err := m.attachAll(); err != nil {
		return err
	}
	own := l2.Layout{Zones: m.attached}
	for _, c := range m.Caches {
		own.Caches = append(own.Caches, l2.Cache{Name: c.Name, Values: m.attached[c.Zone]})
	}
	generations, err := l2.Join(own, nil)
	if err != nil {
		return err
	}
	return m.Others.Tell(generations, m.attached, m.All)
}

// confirmChange makes sure that a write did not come after a stopping server had begun to save its
// zones, which would undo it at the next start. From that moment the server answers nothing.
// It returns the generation that the master has announced last.
func (m *sharedMemory) confirmChange(cmd *cobra.Command, client control.Client) (announced uint64, _ error) {
	ctx, cancel := inspectContext(cmd, 0)
	defer cancel()
	again, err := client.Zones(ctx)
	if err != nil {
		return 0, fmt.Errorf("the server stopped meanwhile, so the change may be lost: %w", err)
	}
	defer again.Close()
	// The jobs' zone lasts for as long as its server.
	ours, _ := m.Files[config.JobsZone].Stat()
	theirs, _ := again.Files[config.JobsZone].Stat()
	if !os.SameFile(ours, theirs) {
		return 0, errors.New("the server was restarted meanwhile, so the change may be lost")
	}
	return again.Others.Announced, nil
}

func (m *sharedMemory) zone(name string) (*zone.Zone, error) {
	if z, ok := m.attached[name]; ok {
		return z, nil
	}
	f, ok := m.Files[name]
	if !ok {
		return nil, unknownName("zone", name, m.Names)
	}
	z, err := zone.Attach(f)
	if err != nil {
		return nil, fmt.Errorf("zone %q: %w", name, err)
	}
	m.attached[name] = z
	return z, nil
}

func (m *sharedMemory) close() {
	for _, z := range m.attached {
		z.Close()
	}
	m.Close()
}

func (m *sharedMemory) zoneNames() []string { return m.Names }

func (m *sharedMemory) cacheNames() []string {
	var names []string
	for _, c := range m.Caches {
		names = append(names, c.Name)
	}
	return names
}

func unknownName(kind, name string, known []string) error {
	if len(known) == 0 {
		return fmt.Errorf("no %s %q: the server has none", kind, name)
	}
	return fmt.Errorf("no %s %q: the server has %s", kind, name, strings.Join(known, ", "))
}

// verbGroup returns a verb that only holds others, each of which takes one of
// names first.
func (c *cli) verbGroup(group *cobra.Command, names func(*sharedMemory) []string, verbs ...*cobra.Command) *cobra.Command {
	var known, examples []string
	for _, verb := range verbs {
		known, examples = append(known, verb.Name()), append(examples, strings.Split(verb.Example, "\n")[0])
		verb.ValidArgsFunction = c.completeName(names)
	}
	group.AddCommand(verbs...)
	group.GroupID, group.Example = groupInspect, strings.Join(examples, "\n")
	// Left to itself, cobra would answer a misspelt verb with help and status 0.
	group.RunE = func(_ *cobra.Command, args []string) error {
		if len(args) == 0 {
			return usageError{fmt.Errorf("%s needs one of: %s", group.Name(), strings.Join(known, ", "))}
		}
		return usageError{fmt.Errorf("%s has no verb %q: there are %s", group.Name(), args[0], strings.Join(known, ", "))}
	}
	return group
}

func (c *cli) completeName(names func(*sharedMemory) []string) cobra.CompletionFunc {
	return func(cmd *cobra.Command, args []string, _ string) (found []string, _ cobra.ShellCompDirective) {
		if len(args) == 0 {
			_ = c.withShared(func(_ *cobra.Command, m *sharedMemory, _ []string) error {
				found = names(m)
				return nil
			})(cmd, args) // with no server there is nothing to offer
		}
		return found, cobra.ShellCompDirectiveNoFileComp
	}
}

// argCount accepts least to most arguments, or any number from least if most is -1.
func argCount(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || most >= 0 && len(args) > most {
			return fmt.Errorf("usage: %s", cmd.UseLine())
		}
		return nil
	}
}

// takesKeys gives verb the flag --quoted, which applies to its arguments from
// the second, up to and including number last (-1 for all).
func takesKeys(verb *cobra.Command, last int) *cobra.Command {
	quoted := verb.Flags().BoolP("quoted", "q", false, `read KEY as "keys" prints it: in double quotes, it is a Go string literal`)
	run := verb.RunE
	verb.RunE = func(cmd *cobra.Command, args []string) (err error) {
		for i := 1; *quoted && i < len(args) && (last < 0 || i <= last); i++ {
			if args[i], err = display.ParseKey(args[i]); err != nil {
				return usageError{err}
			}
		}
		return run(cmd, args)
	}
	return verb
}

// keyFilter is the flags of the two verbs that list keys.
type keyFilter struct {
	prefix string
	limit  uint
}

func (f *keyFilter) addFlags(verb *cobra.Command) *cobra.Command {
	verb.Flags().StringVar(&f.prefix, "prefix", "", "list only keys that start with this `text`")
	verb.Flags().UintVar(&f.limit, "limit", 0, "stop after this `many` keys (default all)")
	return verb
}

func (f *keyFilter) print(cmd *cobra.Command, keys iter.Seq2[string, error]) error {
	out := bufio.NewWriter(cmd.OutOrStdout())
	defer out.Flush()
	var listed uint
	for key, err := range keys {
		if err != nil {
			return err
		}
		if !strings.HasPrefix(key, f.prefix) {
			continue
		}
		if _, err := fmt.Fprintln(out, display.Key(key)); err != nil {
			return err
		}
		listed++
		if listed == f.limit {
			break
		}
	}
	return out.Flush()
}
