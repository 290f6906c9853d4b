package httpserver

import (
	"log/slog"
	"reflect"
	"strings"
	"testing"
	"unsafe"

	"github.com/prong/prong/internal/testutil/must"
)

func TestAPrivateFieldThatIsMissingIsLoggedOnceAndDoneWithout(t *testing.T) {
	type stream struct{ flags, id uint32 }
	type writer struct {
		name   string
		stream *stream
	}
	w, of := &writer{"w", &stream{1, 7}}, reflect.TypeFor[writer]()
	var logged strings.Builder
	log := slog.New(slog.NewTextHandler(&logged, nil))

	id := FindPrivate[uint32](of, "stream", "id")
	id.WarnIfMissing(log, "none")
	must.Equal(t, *id.In(unsafe.Pointer(w)), 7)
	must.Equal(t, logged.String(), "")

	// It has another name, another type, or lies behind something else.
	for _, path := range [][]string{{"stream", "number"}, {"name"}, {"name", "id"}} {
		logged.Reset()
		missing := FindPrivate[uint32](of, path...)
		for range 2 {
			missing.WarnIfMissing(log, "less")
			must.Equal(t, *missing.In(unsafe.Pointer(w)), 0)
			*missing.In(unsafe.Pointer(w)) = 9
		}
		must.Match(t, logged.String(), `^[^\n]*WARN[^\n]* field=httpserver.writer.`+strings.Join(path, ".")+" effect=less\n$")
	}
	must.Equal(t, *w.stream, stream{1, 7})
}
