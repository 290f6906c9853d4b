package httpserver

import (
	"fmt"
	"log/slog"
)

// printer is what RequestCtx.Logger writes to.
type printer struct{ log *slog.Logger }

func (p printer) Printf(format string, args ...any) { p.log.Warn(fmt.Sprintf(format, args...)) }
