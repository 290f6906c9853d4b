package metrics

import "fmt"

// Server returns the counters of the server block of that name, the same ones each
// time. The unnamed server's name is "".
func (b *Board) Server(name string) (*HTTP, error) {
	values, err := recordOf[httpValues](b, serverID(name))
	if err != nil {
		return nil, fmt.Errorf("server %q: %w", name, err)
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.servers[name] == nil {
		b.servers[name] = &HTTP{values: values}
	}
	return b.servers[name], nil
}

// serverID is all that sets the unnamed server apart: its record has a kind of its own.
func serverID(name string) recordID {
	if name == "" {
		return recordID{kind: kindUnnamedServer}
	}
	return recordID{kindServer, name}
}

func (id recordID) isServer() bool { return id == serverID(id.name) }

// allServers adds up the counts of every server.
func (s sums) allServers() *httpValues {
	var total []uint64
	for id, values := range s {
		if id.isServer() {
			total = addValues(total, values)
		}
	}
	return decode[httpValues](total)
}

// open is the number of open connections. It means something only for a live worker.
func (v *httpValues) open() uint64 {
	// The two were read one after the other, so closed may be ahead.
	return v.opened.Load() - min(v.closed.Load(), v.opened.Load())
}

// serverStatus gives each server's figures, or none if there has only been the unnamed one.
func serverStatus(total sums, live []sums) []ServerStatus {
	var servers []ServerStatus
	for _, id := range total.idsWhere(recordID.isServer) {
		s := ServerStatus{id.name, httpStatus(decode[httpValues](total[id]))}
		for _, board := range live {
			s.Connections += decode[httpValues](board[id]).open()
		}
		servers = append(servers, s)
	}
	if len(servers) < 2 {
		return nil
	}
	return servers
}
