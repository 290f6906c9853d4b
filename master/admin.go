//go:build linux && !prong_portable

package master

import (
	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/resource"
	"github.com/prong/prong/master/internal/admin"
)

// adminServer answers on admin_listen. The zero value is off.
type adminServer struct {
	socket *resource.Socket
	log    config.ErrorLog // what its logger was made for
	server *admin.Server
}

func (a *adminServer) close() {
	if a.server != nil {
		a.server.Close()
	}
}

// serveAdmin brings the admin listener in line with the current conf. One that
// has not changed keeps its connections.
func (m *master) serveAdmin() {
	g := m.current
	want := adminServer{log: g.cfg.ErrorLog}
	if g.cfg.Admin != nil {
		want.socket = g.sockets.On(*g.cfg.Admin)[0]
	}
	if m.admin.server != nil && m.admin.socket == want.socket && m.admin.log == want.log {
		return
	}
	m.admin.close()
	m.admin = want
	if want.socket == nil {
		return
	}
	ln, err := want.socket.Listener()
	if err != nil {
		m.log.Error("cannot serve admin_listen", "error", err)
		return
	}
	m.admin.server = admin.Serve(ln, admin.Source{Status: m.status, Serving: m.countServing}, m.log)
}
