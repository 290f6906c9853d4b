// Package gobuild tells the go command to build a program as another was built.
package gobuild

import "runtime/debug"

// Like returns the flags, and the additions to the environment, that repeat the build which info describes.
func Like(info *debug.BuildInfo) (flags, env []string) {
	for _, setting := range info.Settings {
		switch setting.Key {
		case "-tags", "-race", "-msan", "-asan", "-gcflags", "-asmflags", "-ldflags", "-trimpath":
			flags = append(flags, setting.Key+"="+setting.Value)
		case "CGO_ENABLED", "GOEXPERIMENT":
			env = append(env, setting.Key+"="+setting.Value)
		}
	}
	return flags, env
}
