package report

import (
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/config/syntax"
	"github.com/prong/prong/internal/logs"
)

// Banner tells whoever started the server what is now running.
func Banner(w io.Writer, program, workers string, cfg *config.Config) {
	var b strings.Builder
	row := func(label string, items ...string) {
		if len(items) > 0 {
			fmt.Fprintf(&b, "  %-8s %s\n", label, logs.Printable(strings.Join(items, ", ")))
		}
	}
	var zones, urls []string
	for _, z := range cfg.Zones {
		if !config.IsBuiltin(z.Name) {
			zones = append(zones, z.Name+" "+syntax.FormatSize(z.Size))
		}
	}
	for _, s := range cfg.Servers {
		for _, l := range s.Listen {
			if s.Name == "" {
				urls = append(urls, listenURL(l))
			} else {
				urls = append(urls, fmt.Sprintf("%s (%s)", listenURL(l), s.Name))
			}
		}
	}
	fmt.Fprintf(&b, "%s is ready (pid %d)\n", logs.Printable(program), os.Getpid())
	row("workers", workers)
	row("zones", zones...)
	row("listen", urls...)
	if cfg.Admin != nil {
		row("admin", listenURL(*cfg.Admin))
	}
	fmt.Fprint(w, b.String())
}

// listenURL is how the banner and the status show an address.
func listenURL(l config.Listen) string {
	switch {
	case l.Network == "unix":
		return l.String()
	case l.SSL:
		return "https://" + l.Address
	}
	return "http://" + l.Address
}
