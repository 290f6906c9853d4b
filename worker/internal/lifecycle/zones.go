package lifecycle

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/shm"
)

// ErrUnknownZone means that the conf declares no zone of that name.
var ErrUnknownZone = errors.New("unknown zone")

// Zone returns a zone that the conf declares. The built-in ones are not the app's.
func (r *Runtime) Zone(name string) (*shm.Zone, error) {
	if err := r.useZones("Zone"); err != nil {
		return nil, err
	}
	var declared []string
	for _, z := range r.env.Conf.Zones {
		if !config.IsBuiltin(z.Name) {
			declared = append(declared, z.Name)
		}
	}
	if !slices.Contains(declared, name) {
		return nil, unknown(ErrUnknownZone, name, "shared_dict", declared)
	}
	return r.face(name), nil
}

// face returns a zone of the conf, or a built-in one, as the public packages take it.
func (r *Runtime) face(name string) *shm.Zone { return (*shm.Zone)(r.env.Zones[name]) }

func unknown(kind error, name, directive string, declared []string) error {
	if len(declared) == 0 {
		return fmt.Errorf("%w %q: the conf has no %s directive", kind, name, directive)
	}
	return fmt.Errorf("%w %q: the conf declares %s", kind, name, strings.Join(declared, ", "))
}
