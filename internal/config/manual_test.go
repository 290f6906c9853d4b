package config

import (
	"os"
	"regexp"
	"strings"
	"testing"
)

const manual = "../../docs/configuration.md"

func TestManualListsEveryDirectiveWithItsDefault(t *testing.T) {
	p := &parser{config: new(Config)}
	want := map[string]string{} // by usage
	for _, place := range append(p.places(), place{directives: []directive{p.include(nil)}}) {
		for _, d := range place.directives {
			want[d.usage()] = d.def
		}
	}

	// A default in backquotes is a value; any other describes the directive's absence.
	row := regexp.MustCompile("(?m)^\\| `([^`]+[;}])` \\| (?:`([^`]+)`|[^`|]+) \\|")
	got := map[string]string{}
	for _, match := range row.FindAllStringSubmatch(string(must(os.ReadFile(manual))), -1) {
		got[strings.ReplaceAll(match[1], `\|`, "|")] = match[2]
	}
	for usage, def := range want {
		if listed, ok := got[usage]; !ok || listed != def {
			t.Errorf("%s needs a row for %q with the default %q", manual, usage, def)
		}
	}
	for usage := range got {
		if _, ok := want[usage]; !ok {
			t.Errorf("%s lists %q, which is no directive", manual, usage)
		}
	}
}

func TestManualsConfsAreValid(t *testing.T) {
	t.Setenv("DATABASE_URL", "postgres://localhost/app")
	samples := regexp.MustCompile("(?s)```nginx\n(.*?)```").FindAllStringSubmatch(string(must(os.ReadFile(manual))), -1)
	if len(samples) == 0 {
		t.Fatal("no sample found")
	}
	for _, sample := range samples {
		if _, err := Parse(sample[1], t.TempDir()); err != nil {
			t.Errorf("%s\n%v", sample[1], err)
		}
	}
}
