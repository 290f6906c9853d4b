package cmd

import (
	"cmp"
	"fmt"
	"runtime"
	"runtime/debug"

	"github.com/spf13/cobra"
)

const modulePath = "github.com/prong/prong"

func (c *cli) versionCommand() *cobra.Command {
	return plainVerb(groupDevelop, c.version, &cobra.Command{
		Use:     "version",
		Short:   "Show the version of this binary",
		Long:    "Show the versions of the app, of prong and of Go in this binary.\nFor those of a running master, see status.",
		Example: c.examples("version"),
	})
}

func (c *cli) version(cmd *cobra.Command) error {
	_, err := fmt.Fprintln(cmd.OutOrStdout(), c.name, c.build)
	return err
}

// describeBuild reads what the Go toolchain stamped into the binary.
func describeBuild() string {
	info, ok := debug.ReadBuildInfo()
	if !ok {
		info = &debug.BuildInfo{}
	}
	return formatBuild(info)
}

func formatBuild(info *debug.BuildInfo) string {
	with := fmt.Sprintf("%s %s/%s", runtime.Version(), runtime.GOOS, runtime.GOARCH)
	for _, dep := range info.Deps {
		if dep.Path == modulePath {
			with = fmt.Sprintf("prong %s, %s", moduleVersion(cmp.Or(dep.Replace, dep)), with)
		}
	}
	return fmt.Sprintf("%s (%s)", moduleVersion(&info.Main), with)
}

func moduleVersion(m *debug.Module) string {
	if m.Version == "" || m.Version == "(devel)" {
		return "devel"
	}
	return m.Version
}
