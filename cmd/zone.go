package cmd

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/prong/prong/cmd/internal/display"
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/shm"
)

func (c *cli) zoneCommand() *cobra.Command {
	return c.verbGroup(&cobra.Command{
		Use:   "zone",
		Short: "Read, change and check the running server's zones",
		Long: `Read, change and check the running server's zones.

These verbs see the keys that the app stores through a Zone. A cache's entries
are apart from those, even in the same zone: use the cache verbs for them.`,
	}, (*sharedMemory).zoneNames, c.zoneKeys(), c.zoneGet(), c.zoneSet(), c.zoneDelete(), c.zoneCheck())
}

func (c *cli) zoneKeys() *cobra.Command {
	var filter keyFilter
	return filter.addFlags(&cobra.Command{
		Use:     "keys ZONE",
		Short:   "List a zone's keys, one a line, in no order",
		Example: c.examples("zone keys limits", "zone keys limits --prefix ip: --limit 20"),
		Args:    argCount(1, 1),
		RunE: c.withShared(func(cmd *cobra.Command, m *sharedMemory, args []string) error {
			z, err := m.dictionary(args[0])
			if err != nil {
				return err
			}
			if hint := m.cacheHint(args[0]); hint != "" && display.IsTerminal(cmd.OutOrStdout()) {
				defer fmt.Fprintln(cmd.ErrOrStderr(), logs.Printable(strings.TrimSpace(hint)))
			}
			return filter.print(cmd, z.Keys())
		}),
	})
}

func (c *cli) zoneGet() *cobra.Command {
	return takesKeys(&cobra.Command{
		Use:   "get ZONE KEY",
		Short: "Print a key's value",
		Long: `Print a key's value: the exact bytes to a file or pipe, and with control
characters escaped to a terminal. An absent key is an error.`,
		Example: c.examples("zone get limits ip:192.0.2.7", "zone get pages index > index.html"),
		Args:    argCount(2, 2),
		RunE: c.withShared(func(cmd *cobra.Command, m *sharedMemory, args []string) error {
			z, err := m.dictionary(args[0])
			if err != nil {
				return err
			}
			value, err := z.Get(args[1])
			if errors.Is(err, shm.ErrNotFound) {
				return m.absent(args[0], args[1])
			} else if err != nil {
				return err
			}
			return display.Value(cmd.OutOrStdout(), value)
		}),
	}, 1)
}

func (c *cli) zoneSet() *cobra.Command {
	var ttl time.Duration
	verb := &cobra.Command{
		Use:     "set ZONE KEY [VALUE]",
		Short:   "Store a value, from standard input if none is given",
		Example: c.examples("zone set flags maintenance on --ttl 15m", "zone set pages index < index.html"),
		Args:    argCount(2, 3),
		RunE: c.withShared(func(cmd *cobra.Command, m *sharedMemory, args []string) error {
			z, err := m.writableZone(args[0])
			if err != nil {
				return err
			}
			if len(args) == 3 {
				return z.Set(args[1], []byte(args[2]), ttl)
			}
			value, err := io.ReadAll(io.LimitReader(cmd.InOrStdin(), z.Size()))
			if err != nil {
				return fmt.Errorf("reading the value: %w", err)
			}
			if int64(len(value)) == z.Size() {
				return fmt.Errorf("zone %q: %w: the input is as large as the whole zone, or larger", args[0], shm.ErrTooLarge)
			}
			return z.Set(args[1], value, ttl)
		}),
	}
	verb.Flags().DurationVar(&ttl, "ttl", 0, "how long the value lives, such as 90s or 12h (default for ever)")
	return takesKeys(verb, 1)
}

func (c *cli) zoneDelete() *cobra.Command {
	return takesKeys(&cobra.Command{
		Use:     "delete ZONE KEY...",
		Short:   "Delete keys",
		Long:    "Delete keys. An absent key is named, but is no error.",
		Example: c.examples("zone delete limits ip:192.0.2.7", `zone delete limits -q '"two\nlines"'`),
		Args:    argCount(2, -1),
		RunE: c.withShared(func(cmd *cobra.Command, m *sharedMemory, args []string) error {
			z, err := m.writableZone(args[0])
			if err != nil {
				return err
			}
			for _, key := range args[1:] {
				if _, err := z.TTL(key); errors.Is(err, shm.ErrNotFound) {
					fmt.Fprintln(cmd.ErrOrStderr(), logs.Printable(m.absent(args[0], key).Error()))
				}
				if err := z.Delete(key); err != nil {
					return err
				}
			}
			return nil
		}),
	}, -1)
}

func (c *cli) zoneCheck() *cobra.Command {
	return &cobra.Command{
		Use:     "check [ZONE...]",
		Short:   "Verify the layout of the named zones, or of all",
		Example: c.examples("zone check", "zone check cache_dict"),
		RunE: c.withShared(func(cmd *cobra.Command, m *sharedMemory, names []string) error {
			if len(names) == 0 {
				names = m.Names
			}
			failed := 0
			for _, name := range names {
				z, err := m.dictionary(name)
				if err == nil {
					err = z.Check()
				}
				verdict := "ok"
				if err != nil {
					verdict, failed = err.Error(), failed+1
				}
				fmt.Fprintln(cmd.OutOrStdout(), logs.Printable(name+": "+verdict))
			}
			if failed > 0 {
				return fmt.Errorf("%d of %d zones did not pass", failed, len(names))
			}
			return nil
		}),
	}
}

func (m *sharedMemory) dictionary(name string) (*shm.Zone, error) {
	z, err := m.zone(name)
	return (*shm.Zone)(z), err
}

func (m *sharedMemory) writableZone(name string) (*shm.Zone, error) {
	z, err := m.dictionary(name)
	if err == nil && config.IsBuiltin(name) {
		return nil, fmt.Errorf("zone %q is the server's own, and cannot be changed from here", name)
	}
	m.changed = true
	return z, err
}

func (m *sharedMemory) absent(zone, key string) error {
	return fmt.Errorf("zone %q has no key %q%s", zone, key, m.cacheHint(zone))
}

// cacheHint keeps an operator from concluding that a cache's entry is gone.
func (m *sharedMemory) cacheHint(zone string) string {
	for _, c := range m.Caches {
		if c.Zone == zone || c.MissZone == zone {
			return fmt.Sprintf(" (for the entries of cache %q, use the cache verbs)", c.Name)
		}
	}
	return ""
}
