//go:build !linux || prong_portable

package single

import (
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/protocol/workermsg"
)

// controls are empty here: there is no pid file, control socket or systemd.
type controls struct{}

func openControls(*single) (*controls, error) { return new(controls), nil }

func (*controls) heldPIDFile() string    { return "" }
func (*controls) serve()                 {}
func (*controls) hangUp()                {}
func (*controls) close(control.Response) {}
func (*controls) notify(string)          {}
func (*controls) done(workermsg.Message) {}
