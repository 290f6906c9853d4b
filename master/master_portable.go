//go:build !linux || prong_portable

package master

import (
	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/protocol/workermsg"
	"github.com/prong/prong/internal/sys"
)

func runMaster(Options) error { return sys.NeedsLinux("a master process") }

// controls are empty here: there is no pid file, control socket or systemd.
type controls struct{}

func openControls(*single) (*controls, error) { return new(controls), nil }

func (*controls) outdatedFiles() []string { return nil }
func (*controls) noteRun()                {}
func (*controls) noteSave(save func())    { save() }
func (*controls) serve()                  {}
func (*controls) hangUp()                 {}
func (*controls) close(control.Response)  {}
func (*controls) notify(string)           {}
func (*controls) done(workermsg.Message)  {}
