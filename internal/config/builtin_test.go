package config_test

import (
	"testing"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/testutil/must"
)

func TestABuiltinConfIsToldInOneFixedLine(t *testing.T) {
	const text, line = "set a \"\xff\";\n", "\n" + `prong: the built-in conf is "set a \"\xff\";\n"` + "\n"
	must.Equal(t, config.TellBuiltin(text), line)
	got, found := config.FindBuiltin("the app's own words" + line + "and more")
	must.Equal(t, found, true)
	must.Equal(t, got, text)
	_, found = config.FindBuiltin(line[:len(line)-5])
	must.Equal(t, found, false)
}
