//go:build linux && !prong_portable

package control

import (
	"bytes"
	"context"
	"errors"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"testing"

	"github.com/prong/prong/internal/protocol/frame"
	"github.com/prong/prong/internal/protocol/workermsg"
)

// Released binaries send and expect the lines of the golden file. Add to it, but
// change nothing there.
func TestMessagesMatchTheGoldenFile(t *testing.T) {
	messages := []any{
		&Request{Verb: Reload},
		&Request{Verb: Upgrade},
		&Request{Verb: Stop, Now: true},
		&Request{Verb: Reopen},
		&Request{Verb: Status},
		&Request{Verb: Zones},
		&Request{Verb: Profile, Worker: 2, Profile: &workermsg.ProfileRequest{Kind: "heap", Output: 1}},
		&Response{Error: "the server is stopping"},
		&Response{Notices: []string{"a word"}, PID: 42, Build: "v1.0.0", Generation: 3, Workers: 4},
		&Response{Status: []byte(`{"version":1}`)},
		&Response{Zones: []workermsg.Zone{{Name: "a", File: 1}}, Caches: []Cache{{Name: "users", Zone: "a", MissZone: "b", LockZone: "c", IPCZone: "d"}}, Cluster: "shop"},
	}
	golden, err := os.ReadFile("testdata/messages.jsonl")
	lines := slices.Collect(bytes.Lines(golden))
	if err != nil || len(lines) != len(messages) {
		t.Fatalf("%d lines for %d messages: %v", len(lines), len(messages), err)
	}
	for i, want := range messages {
		if line, err := frame.Encode(want, 0); err != nil || !bytes.Equal(line, lines[i]) {
			t.Errorf("wrote %s(%v), want %s", line, err, lines[i])
		}
		later := bytes.Replace(lines[i], []byte(`"body":{`), []byte(`"body":{"later":[1],`), 1)
		got := reflect.New(reflect.TypeOf(want).Elem()).Interface()
		if _, err := frame.Decode(later, got); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("read %+v (%v) from %s", got, err, later)
		}
	}
}

// fakeMaster reads one request on each connection, and passes it to the next of answers.
func fakeMaster(t *testing.T, answers ...func(*frame.Conn)) Client {
	t.Helper()
	c := Client{PIDFile: filepath.Join(t.TempDir(), "pid")}
	ln, err := Listen(c.PIDFile)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { ln.Close() })
	go func() {
		for i, answer := range answers {
			accepted, err := ln.AcceptUnix()
			if err != nil {
				return
			}
			if i == len(answers)-1 {
				ln.Close()
			}
			conn := frame.New(accepted)
			if _, err := conn.Receive(new(Request)); err == nil {
				answer(conn)
			}
			conn.Close()
		}
	}()
	return c
}

func hangUp(*frame.Conn) {}

func TestRequestCutOffByAnExecIsSentAgain(t *testing.T) {
	c := fakeMaster(t, hangUp, func(conn *frame.Conn) { _ = conn.Send(Response{Generation: 5}) })
	if resp, err := c.Do(t.Context(), Request{Verb: Reload}); err != nil || resp.Generation != 5 {
		t.Errorf("got %+v, %v", resp, err)
	}
}

func TestMasterThatDiesFailsEveryVerbButStop(t *testing.T) {
	for verb, want := range map[Verb]error{Reload: ErrNoAnswer, Stop: nil} {
		c := fakeMaster(t, hangUp)
		if _, err := c.Do(t.Context(), Request{Verb: verb}); !errors.Is(err, want) {
			t.Errorf("%s: got %v, want %v", verb, err, want)
		}
		if _, err := c.Do(t.Context(), Request{Verb: verb}); !errors.Is(err, ErrNotRunning) {
			t.Errorf("%s afterwards: got %v", verb, err)
		}
	}
}

func TestClientLeavesWhenItsContextEnds(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	c := fakeMaster(t, func(*frame.Conn) { cancel(); <-t.Context().Done() })
	if _, err := c.Do(ctx, Request{Verb: Reload}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
