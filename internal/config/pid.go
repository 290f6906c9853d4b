package config

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"path/filepath"
	"strings"

	"github.com/prong/prong/internal/config/syntax"
)

// PIDFile returns the pid file of the conf that [Choice.Load] would read, even if the
// rest of that conf is broken, its variables are unset or the file is gone: a
// running master must stay within reach. It fails when the pid directive itself
// cannot be resolved, or the file is there but cannot be read.
func (c Choice) PIDFile() (string, error) {
	src, err := c.locate()
	if err != nil {
		return "", err
	}
	if src.Sandbox != nil { // the text's own pid may be that of a real server
		return src.Sandbox.PID, nil
	}
	if whole, err := build(src); err == nil {
		return whole.PID, nil
	}
	src.bytes, src.files = 0, 0
	if _, err := src.read(src.Path); errors.Is(err, fs.ErrPermission) {
		return "", fmt.Errorf("cannot read the conf: %w", err)
	}
	pid, err := findPID(src, src.Path, map[string]bool{})
	if pid == "" && err == nil {
		pid = defaultPID(src)
	}
	return pid, err
}

// defaultPID does not follow links in the conf's path, so that it stays the same
// when a deploy points one at a new release.
func defaultPID(src *source) string {
	name := strings.TrimSuffix(filepath.Base(src.Path), ".conf")
	sum := sha256.Sum256([]byte(src.Path))
	return filepath.Join(src.RunDir, fmt.Sprintf("%.16s-%x.pid", name, sum[:6]))
}

func findPID(src *source, file string, visited map[string]bool) (string, error) {
	if visited[file] || len(visited) == maxFiles {
		return "", nil
	}
	visited[file] = true
	// Whatever could be read is searched, past the limit on size too.
	src.bytes = 0
	_, _ = src.read(file)
	src.bytes = 0
	text, _ := syntax.Decode(src.Files[file])

	for _, st := range salvage(text) {
		arg, err := st.Words[1].Expand(src.lookupEnv)
		switch name := st.Words[0].String(); {
		case name == "pid" && err != nil:
			return "", position{file, st.Line}.errorf("pid: %w", err)
		case name == "pid" && arg != "":
			return src.resolve(arg), nil
		case name == "include" && err == nil:
			files, _ := src.includes(arg)
			for _, included := range files {
				if pid, err := findPID(src, included, visited); pid != "" || err != nil {
					return pid, err
				}
			}
		}
	}
	return "", nil
}

// salvage returns the directives of one argument that can be made out in text:
// those before its first syntax error, then those that each line holds when read
// alone, which a stray quote or a missing semicolon on another line cannot hide.
func salvage(text string) []syntax.Statement {
	var found []syntax.Statement
	scan := func(text string, linesBefore int) {
		for s := syntax.NewScanner(text); ; {
			st, err := s.Next()
			if err != nil || st.End == syntax.EOF {
				return
			}
			st.Line += linesBefore
			if len(st.Words) == 2 {
				found = append(found, st)
			}
		}
	}
	scan(text, 0)
	for i, line := range strings.Split(text, "\n") {
		scan(line+"\n;", i)
	}
	return found
}
