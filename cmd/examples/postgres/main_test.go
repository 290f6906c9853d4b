//go:build linux && !prong_portable

package main

import (
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"os/user"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

func TestMain(m *testing.M) { harness.Main(m) }

// postgres is a real server with a folder and a loopback port of its own.
type postgres struct {
	*harness.Process
	t        *testing.T
	bin, dir string
	port     int
	owner    *syscall.Credential
}

func startPostgres(t *testing.T) *postgres {
	t.Helper()
	db := &postgres{t: t, bin: harness.Tool(t, "postgres"), port: harness.FreePort(t)}
	var err error
	db.dir, err = os.MkdirTemp("", "prong-postgres")
	must.OK(t, err)
	t.Cleanup(func() { os.RemoveAll(db.dir) })
	if os.Geteuid() == 0 { // PostgreSQL refuses to run as root
		nobody, err := user.Lookup("nobody")
		must.OK(t, err)
		uid, _ := strconv.Atoi(nobody.Uid)
		gid, _ := strconv.Atoi(nobody.Gid)
		db.owner = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
		must.OK(t, os.Chown(db.dir, uid, gid))
	}
	initdb := db.command(harness.Tool(t, "initdb"), "-D", db.dir, "-U", "app", "-A", "trust", "--no-sync", "--no-locale")
	if r := harness.Run(t, initdb); r.Code != 0 {
		t.Fatal(r.Stdout, r.Stderr)
	}
	db.start()
	return db
}

func (db *postgres) command(bin string, args ...string) *exec.Cmd {
	cmd := exec.Command(bin, args...)
	cmd.Dir, cmd.SysProcAttr = db.dir, &syscall.SysProcAttr{Credential: db.owner}
	return cmd
}

func (db *postgres) start() {
	db.Process = harness.Spawn(db.t, db.command(db.bin, "-D", db.dir, "-h", "127.0.0.1", "-p", strconv.Itoa(db.port), "-k", "",
		"-c", "fsync=off", "-c", "shared_buffers=8MB", "-c", "log_statement=all"))
	db.t.Cleanup(db.stop)
	db.WaitLog("ready to accept connections")
}

// stop does not wait for clients to leave, as SIGTERM would.
func (db *postgres) stop() {
	db.Signal(syscall.SIGINT)
	db.Wait()
}

func (db *postgres) url() string {
	return fmt.Sprintf("postgres://app@127.0.0.1:%d/postgres?sslmode=disable", db.port)
}

func (db *postgres) exec(sql string) {
	db.t.Helper()
	conn, err := pgx.Connect(db.t.Context(), db.url())
	if err == nil {
		defer conn.Close(db.t.Context())
		_, err = conn.Exec(db.t.Context(), sql)
	}
	must.OK(db.t, err)
}

func (db *postgres) queries() int { return strings.Count(db.Log(), "SELECT u.id") }

// The steps share one database, which takes seconds to create.
func TestPostgresExample(t *testing.T) {
	db := startPostgres(t)
	db.exec(must.Read(t, "schema.sql"))
	conf := strings.ReplaceAll(must.Read(t, "prong.conf"), "127.0.0.1:8080", "{{addr}}")
	start := func(ttl string) *harness.Server {
		s := harness.Start(t, harness.Build(t, "cmd/examples/postgres"), conf, "DATABASE_URL="+db.url(), "USERS_TTL="+ttl)
		s.WaitLog("listening for changes")
		return s
	}
	want := func(s *harness.Server, path string, status int, body string) harness.Response {
		t.Helper()
		got := s.Get(path)
		if got.Status != status || strings.TrimSpace(got.Body) != body {
			t.Errorf("%s: got %+v, want %d %s", path, got, status, body)
		}
		return got
	}
	await := func(s *harness.Server, path, text string) {
		t.Helper()
		must.Eventually(t, text+" at "+path, func() bool { return strings.Contains(s.Get(path).Body, text) })
	}
	s, shortLived := start("1h"), start("1ms")

	t.Log("a batch is one query, and its misses are cached too")
	for range 10 {
		want(s, "/users?ids=3,1,9,x,01", http.StatusOK, `[{"id":3,"name":"three","team":"blue"},{"id":1,"name":"one","team":"red"}]`)
		want(s, "/users/1", http.StatusOK, `{"id":1,"name":"one","team":"red"}`)
		want(s, "/users/9", http.StatusNotFound, "")
	}
	if n := db.queries(); n != 1 {
		t.Errorf("the database got %d queries, want 1", n)
	}

	t.Log("a change invalidates its own key only")
	db.exec("UPDATE users SET name = 'uno' WHERE id = 1; INSERT INTO users VALUES (9, 'nine', 2)")
	await(s, "/users/1", "uno")
	await(s, "/users/9", "nine")
	if got := want(s, "/users/3", http.StatusOK, `{"id":3,"name":"three","team":"blue"}`); got.Header.Get("X-Cache") == "L3" {
		t.Error("an unchanged user was loaded again")
	}

	t.Log("a team's new name reaches its list and its users by one tag, and spares the other team")
	want(s, "/teams/1/users", http.StatusOK, `[{"id":1,"name":"uno","team":"red"},{"id":2,"name":"two","team":"red"}]`)
	want(s, "/users/2", http.StatusOK, `{"id":2,"name":"two","team":"red"}`)
	want(s, "/teams/7/users", http.StatusOK, `[]`)
	await(s, "/teams/2/users", "nine")
	db.exec("UPDATE teams SET name = 'green' WHERE id = 1")
	await(s, "/teams/1/users", "green")
	want(s, "/users/1", http.StatusOK, `{"id":1,"name":"uno","team":"green"}`)
	want(s, "/users/2", http.StatusOK, `{"id":2,"name":"two","team":"green"}`)
	if s.Get("/teams/2/users").Header.Get("X-Cache") == "L3" {
		t.Error("another team's list was loaded again")
	}

	t.Log("while the database is down, expired users are served stale")
	shortLived.Get("/users/2")
	db.stop()
	must.Eventually(t, "a stale answer", func() bool {
		got := want(shortLived, "/users/2", http.StatusOK, `{"id":2,"name":"two","team":"green"}`)
		return t.Failed() || got.Header.Get("X-Cache") == "STALE"
	})
	want(shortLived, "/users/7", http.StatusServiceUnavailable, "")

	t.Log("a change that was never announced is seen once the listener is back")
	workers := s.Workers()
	for _, pid := range workers {
		s.PauseWorker(pid)
	}
	db.start()
	db.exec("UPDATE users SET name = 'tres' WHERE id = 3")
	for _, pid := range workers {
		s.SignalWorker(pid, syscall.SIGCONT)
	}
	await(s, "/users/3", "tres")
}
