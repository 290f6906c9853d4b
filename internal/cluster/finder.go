package cluster

import (
	"cmp"
	"context"
	"errors"
	"net"
	"strconv"

	"github.com/redis/rueidis"

	"github.com/prong/prong/internal/config/redisurl"
)

// maxRedirections allows for a client whose map of the slots is out of date, and then a slot that is moving.
const maxRedirections = 3

// A finder finds the server that holds the stream, and owns the connections of a streamConn or a
// remoteConn. It is for one goroutine at a time.
//
// In a Redis Cluster that need not be the node that the client picks. While the stream's slot is being
// moved, the slot still belongs to the old node, which answers ASK once the stream itself has left. The
// new node then serves the stream, but only to commands that follow ASKING. That lasts until the slot's
// last key has moved, which with many copies takes long. Afterwards the old node answers MOVED.
//
// Each search begins at the slot's owner, as Redis asks, and so notices a move that was undone.
type finder struct {
	options         rueidis.ClientOption
	stream, history string
	life            context.Context // whose end breaks all of the finder's connections
	end             context.CancelCauseFunc

	servers   map[string]*server // by the address in a redirection; what the URL names is under ""
	owner     string             // the address of the owner of the stream's slot, as far as is known
	dedicated []*conn
}

// A server is one that a finder has met, with the conn over which the finder probes it.
type server struct {
	client rueidis.Client
	*conn
}

// newFinder connects to nothing yet, so the caller may still change the options.
func newFinder(ctx context.Context, cfg *Config, url *redisurl.URL) (f *finder, err error) {
	f = &finder{stream: cfg.stream(), history: strconv.Itoa(cfg.History), servers: map[string]*server{}}
	f.life, f.end = context.WithCancelCause(ctx)
	f.options, err = clientOptions(f.life, cfg, url)
	return f, f.closeOn(err)
}

// find returns the server that holds the stream, and its ID.
func (f *finder) find(ctx context.Context) (*server, string, error) {
	for addr, redirections := f.owner, 0; ; redirections++ {
		s, err := f.server(addr)
		if err != nil {
			return nil, "", err
		}
		s.asking = addr != f.owner
		reply, serverID, err := f.probe(ctx, s.conn)
		var isAsk bool
		if addr, isAsk = redirection(reply.Error()); addr == "" || redirections == maxRedirections {
			return s, serverID, cmp.Or(err, reply.Error())
		}
		if !isAsk {
			f.owner = addr
		}
	}
}

// dedicate returns a dedicated conn to s, which must have that ID.
func (f *finder) dedicate(s *server, serverID string) (*conn, error) {
	c := dedicatedConn(s.client)
	c.asking, f.dedicated = s.asking, append(f.dedicated, c)
	reply, itsID, err := f.probe(f.life, c)
	if err = cmp.Or(err, reply.Error()); err == nil && itsID != serverID {
		err = errNewLineage
	}
	return c, err
}

// probe identifies c's server. The XTRIM picks the stream's node in a Redis Cluster, fails on a primary
// that may no longer take writes, and bounds a stream that only other programs add to.
func (f *finder) probe(ctx context.Context, c *conn) (rueidis.RedisResult, string, error) {
	ctx, cancel := context.WithTimeout(ctx, f.options.ConnWriteTimeout)
	defer cancel()
	return c.identify(ctx, func(b rueidis.Builder) rueidis.Completed {
		return b.Arbitrary("XTRIM").Keys(f.stream).Args("MAXLEN", "~", f.history, "LIMIT", "0").Build()
	})
}

// redirection returns the address in a MOVED or an ASK, and nothing for any other error.
func redirection(err error) (addr string, isAsk bool) {
	var reply *rueidis.RedisError
	if !errors.As(err, &reply) {
		return "", false
	}
	if addr, isMoved := reply.IsMoved(); isMoved {
		return addr, false
	}
	return reply.IsAsk()
}

func (f *finder) server(addr string) (*server, error) {
	if s, ok := f.servers[addr]; ok {
		return s, nil
	}
	options := f.options
	if host, port, err := net.SplitHostPort(addr); err == nil {
		// Nodes that do not know by what name clients reach them give only a port.
		urlsHost, _, _ := net.SplitHostPort(options.InitAddress[0])
		options.InitAddress, options.ForceSingleClient = []string{net.JoinHostPort(cmp.Or(host, urlsHost), port)}, true
	}
	client, err := newClient(options)
	if err != nil {
		return nil, err
	}
	f.servers[addr] = &server{client: client, conn: sharedConn(client)}
	return f.servers[addr], nil
}

// closeOn closes the finder unless err is nil, and returns err.
func (f *finder) closeOn(err error) error {
	if err != nil {
		f.close()
	}
	return err
}

func (f *finder) close() {
	f.end(nil)
	for _, c := range f.dedicated {
		c.close()
	}
	for _, s := range f.servers {
		s.close()
		s.client.Close()
	}
}
