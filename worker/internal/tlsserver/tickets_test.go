package tlsserver

import (
	"bytes"
	"crypto/tls"
	"encoding/hex"
	"io"
	"net"
	"sync"
	"testing"
	"time"

	"github.com/prong/prong/internal/config"
	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/internal/zone"
)

// carriesOver reports whether a session that began on a worker of one plan resumes on one of another.
func carriesOver(t *testing.T, client *tls.Config, from, to plan) bool {
	t.Helper()
	must.Equal(t, from.start(t).resumes(client), false)
	return to.start(t).resumes(client)
}

func TestASessionResumesOnAnotherWorkerOfItsServerOnly(t *testing.T) {
	for way, app := range ways(nothing) {
		eachVersion(t, way, func(t *testing.T, newClient func() *tls.Config) {
			p := newPlan(t)
			p.app = app
			renewed, otherServer, otherHost := p, p, p
			renewed.certificates, otherServer.name, otherHost.zone = newPlan(t).certificates, "other", newZone(t)
			must.Equal(t, carriesOver(t, newClient(), p, renewed), true)
			must.Equal(t, carriesOver(t, newClient(), p, otherServer), false)
			must.Equal(t, carriesOver(t, newClient(), p, otherHost), false)
		})
	}
}

func TestASessionDoesNotOutliveWhatWasAskedOfItsClient(t *testing.T) {
	member, namesake := newIdentity(t, "member"), newIdentity(t, "member")
	eachVersion(t, "", func(t *testing.T, newClient func() *tls.Config) {
		off := newPlan(t)
		on := off
		on.verify, on.authority = config.VerifyOn, member
		optional, replaced := on, on
		optional.verify, replaced.authority = config.VerifyOptional, namesake
		must.Equal(t, carriesOver(t, showing(member, newClient()), on, on), true)
		must.Equal(t, carriesOver(t, showing(member, newClient()), off, on), false)
		must.Equal(t, carriesOver(t, showing(member, newClient()), on, replaced), false)
		must.Equal(t, carriesOver(t, newClient(), optional, optional), true)
		must.Equal(t, carriesOver(t, newClient(), optional, on), false)
		for way, app := range ways(func(c *tls.Config) { c.ClientAuth = tls.VerifyClientCertIfGiven }) {
			before, after := off, off
			before.app, after.app = ways(nothing)[way], app
			must.Equal(t, carriesOver(t, newClient(), before, after), false)
		}

		client := newClient()
		must.Is(t, on.start(t).meet(client).Unwelcome, errNoCertificate)
		must.OK(t, on.start(t).meet(showing(member, client)).Unwelcome)
	})
}

func TestWhereTheAppChoosesByNameASessionKeepsToItsName(t *testing.T) {
	p, client := newPlan(t), newClient()
	p.app = fresh(nothing)
	w := p.start(t)
	w.resumes(client)
	client.ServerName = "other.test"
	must.Equal(t, w.resumes(client), false)
}

func TestWhatTheAppSaysOfTicketsWins(t *testing.T) {
	keeper := new(tls.Config)
	for name, says := range map[string]func(*tls.Config){
		"keys":     func(c *tls.Config) { c.SetSessionTicketKeys([][32]byte{{1}}) },
		"wrap":     func(c *tls.Config) { c.WrapSession, c.UnwrapSession = keeper.EncryptTicket, keeper.DecryptTicket },
		"disabled": func(c *tls.Config) { c.SessionTicketsDisabled = true },
	} {
		apps := ways(says)
		apps["beside a fresh config"] = func(c *tls.Config) { says(c); fresh(nothing)(c) }
		for way, app := range apps {
			eachVersion(t, name+" "+way, func(t *testing.T, newClient func() *tls.Config) {
				for _, verify := range []config.VerifyClient{config.VerifyOff, config.VerifyOptionalNoCA} {
					here := newPlan(t)
					here.app, here.verify = app, verify
					there := here
					if name != "disabled" {
						there.zone = newZone(t)
					}
					must.Equal(t, carriesOver(t, newClient(), here, there), name != "disabled")
				}
			})
		}
	}

	p := newPlan(t)
	var kept *tls.Config
	p.app = func(c *tls.Config) { kept = c }
	for _, p.verify = range []config.VerifyClient{config.VerifyOff, config.VerifyOptionalNoCA} {
		w, early, late := p.start(t), newClient(), newClient()
		w.resumes(early)
		kept.SetSessionTicketKeys([][32]byte{{2}})
		must.Equal(t, w.resumes(early), false)
		w.resumes(late)
		must.Equal(t, w.resumes(late), true)
	}
}

func TestAKeyIsUsedForADayAndForgottenAfterSeven(t *testing.T) {
	for way, app := range ways(nothing) {
		eachVersion(t, way, func(t *testing.T, newClient func() *tls.Config) {
			start := time.Now().Truncate(time.Second)
			now, p := start, newPlan(t)
			p.app = func(c *tls.Config) { c.Time = func() time.Time { return now }; app(c) }
			a, b, late, next := p.start(t), p.start(t), newClient(), newClient()
			a.resumes(newClient())
			first := bytes.Clone(a.keys.last.Load().key(0))

			// These tickets stay younger than crypto/tls's own limit of 7 days.
			now = start.Add(keyRotation - time.Second)
			a.resumes(late)
			now = start.Add(keyRotation)
			b.resumes(next)
			for day := 2; day < 7; day++ {
				now = start.Add(time.Duration(day) * keyRotation)
				must.Equal(t, a.resumes(late), true)
			}
			now = start.Add(keyLifetime - time.Second)
			must.Equal(t, b.resumes(late), true)
			checkZoneHolds(t, p.zone, first, true)

			now = start.Add(keyLifetime)
			for _, w := range []worker{a, b, p.start(t)} {
				must.Equal(t, w.resumes(late), false)
				must.Equal(t, w.resumes(next), true)
			}
			checkZoneHolds(t, p.zone, first, false)
		})
	}
}

// checkZoneHolds searches all of the zone's memory, used or free, on systems where that is in a file.
func checkZoneHolds(t *testing.T, z *zone.Zone, secret []byte, want bool) {
	t.Helper()
	if z.File() == nil {
		return
	}
	memory, err := io.ReadAll(io.NewSectionReader(z.File(), 0, z.Size()))
	must.OK(t, err)
	must.Equal(t, bytes.Contains(memory, secret), want)
}

func TestAKeyIsForgottenThoughFewHaveFollowedIt(t *testing.T) {
	start := time.Now()
	r := new(ring).at(start).at(start.Add(keyLifetime - time.Hour))
	must.Equal(t, r.len(), 2)
	must.Equal(t, r.isCurrent(start.Add(keyLifetime)), false)
	must.Equal(t, r.at(start.Add(keyLifetime)).len(), 1)
}

func TestAWorkerWhoseClockIsBehindHasTheNewestKey(t *testing.T) {
	behind, client := newPlan(t), newClient()
	ahead := behind
	ahead.app = func(c *tls.Config) { c.Time = func() time.Time { return time.Now().Add(keyRotation + time.Hour) } }
	w := behind.start(t)
	w.resumes(newClient())
	ahead.start(t).resumes(client)
	must.Equal(t, w.resumes(client), true)
}

func TestWorkersThatRotateAtOnceMakeOneKey(t *testing.T) {
	p, start := newPlan(t), time.Now()
	workers := []worker{p.start(t), p.start(t), p.start(t), p.start(t)}
	for day := range 200 {
		rings := make([]*ring, len(workers))
		var all sync.WaitGroup
		for i, w := range workers {
			all.Go(func() { rings[i], _ = w.keys.rotate(start.Add(time.Duration(day) * keyRotation)) })
		}
		all.Wait()
		for _, r := range rings {
			must.Equal(t, *r, *rings[0])
			must.Equal(t, r.len(), min(day+1, 7))
		}
	}
}

func TestHandshakesGoOnWithoutTheZone(t *testing.T) {
	p, client := newPlan(t), newClient()
	w := p.start(t)
	must.OK(t, p.zone.Put(w.keys.key, &zone.Put{Value: []byte("damaged")}))
	must.Equal(t, w.resumes(client), false)
	must.Equal(t, w.resumes(client), true)
	must.Say(t, w.log.String(), "cannot reach the shared ticket keys")
}

func TestTheStoredFormatOfKeysIsRead(t *testing.T) {
	p := newPlan(t)
	w := p.start(t)
	stored, err := hex.DecodeString("01" + "0010a5d4e8000000" + "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f")
	must.OK(t, err)
	must.Equal(t, w.keys.key.Name[8:], "\x00\x00tickets1")
	must.OK(t, p.zone.Put(w.keys.key, &zone.Put{Value: append(stored, make([]byte, 240)...)}))
	r, err := w.keys.current(time.UnixMilli(1e12))
	must.OK(t, err)
	keys := r.keysFor(w.scopeOf(w.config, ""))
	must.Equal(t, len(keys), 1)
	must.Equal(t, hex.EncodeToString(keys[0][:]), "be46335416dc5bc2bf45150ba531781ee4ad3528ad3503fbd2a9c603e94da0b9")
}

func TestAHandshakeFindsCurrentKeysWithNoLockAndNoAllocation(t *testing.T) {
	w := newPlan(t).start(t)
	w.currentKeys()
	w.keys.mu.Lock()
	defer w.keys.mu.Unlock()
	must.Equal(t, testing.AllocsPerRun(100, func() { w.currentKeys() }), 0)
}

func TestAClientThatIsRefusedAsItResumesIsAskedAgain(t *testing.T) {
	member, namesake := newIdentity(t, "member"), newIdentity(t, "member")
	for way := range ways(nothing) {
		eachVersion(t, way, func(t *testing.T, newClient func() *tls.Config) {
			before := newPlan(t)
			before.verify, before.authority = config.VerifyOn, member
			after, client := before, newClient()
			before.app = ways(func(c *tls.Config) { c.ClientCAs = member.pool() })[way]
			after.app = ways(func(c *tls.Config) { c.ClientCAs = namesake.pool() })[way]
			client.ClientSessionCache = tls.NewLRUClientSessionCache(1)
			must.OK(t, before.start(t).meet(showing(member, client)).Unwelcome)

			// A pool shows only the names of its authorities, so the session resumes though their key has changed, and is refused.
			w := after.start(t)
			w.meet(showing(namesake, client))
			must.OK(t, w.meet(client).Unwelcome)
		})
	}
}

func TestAKeyFromAClockThatWasAheadIsStillRotatedAndForgotten(t *testing.T) {
	p, start := newPlan(t), time.Now().Truncate(time.Second)
	w := p.start(t)
	keysAt := func(after time.Duration) *ring {
		r, err := w.keys.current(start.Add(after))
		must.OK(t, err)
		return r
	}
	early := keysAt(365 * keyRotation).key(0)
	must.Equal(t, bytes.Equal(keysAt(0).key(0), early), true)
	must.Equal(t, bytes.Equal(keysAt(keyRotation).key(0), early), false)
	must.Equal(t, bytes.Contains(keysAt(keyLifetime)[:], early), false)
}

func TestTheAppMayUseItsConfigOnAListenerOfItsOwn(t *testing.T) {
	p, kept := newPlan(t), new(tls.Config)
	p.verify, p.app = config.VerifyOptionalNoCA, func(c *tls.Config) { kept = c }
	w, client := p.start(t), newClient()
	near, far := net.Pipe()
	defer near.Close()
	defer far.Close()
	go io.Copy(io.Discard, tls.Client(near, newClient())) //nolint:errcheck // the server's error is the one that counts
	must.OK(t, tls.Server(far, kept).Handshake())
	w.resumes(client)
	must.Equal(t, p.start(t).resumes(client), true)
}
