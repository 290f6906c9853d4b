package workertest

import (
	"bufio"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/prong/prong/internal/protocol/workermsg"
)

// deathRecord matches what the master logs, in either format, of a worker that did not end as it was told to.
var deathRecord = regexp.MustCompile(`msg(?:=|":)"(?:replacing a dead worker|a worker did not finish draining)".*?pid(?:=|":)(\d+)`)

// A hostLog copies what a host's processes write to the test's output, and fails the test on a report of a fault.
type hostLog struct {
	t testing.TB

	mu      sync.Mutex
	killed  map[int]bool // the pids whose death the test has asked for
	crashes int          // the other deaths
	said    []string     // the last lines that are no records, such as why the master could not start
}

// follow reads r to its end.
func (l *hostLog) follow(r io.Reader) {
	for lines := bufio.NewReader(r); ; {
		line, err := lines.ReadString('\n')
		if line != "" {
			l.take(strings.TrimSuffix(line, "\n"))
		}
		if err != nil {
			return
		}
	}
}

func (l *hostLog) take(line string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	fmt.Fprintln(l.t.Output(), line)
	switch death := deathRecord.FindStringSubmatch(line); {
	case death != nil:
		if pid, _ := strconv.Atoi(death[1]); !l.killed[pid] {
			l.crashes++
			l.t.Errorf("a worker has crashed: %s", line)
		}
	case strings.HasSuffix(line, "WARNING: DATA RACE"):
		l.t.Errorf("the race detector found a race in the app: its report is in the test's output")
	case strings.Contains(line, workermsg.ChangedValue):
		l.t.Errorf("%s", line)
	case !strings.HasPrefix(line, "time=") && !strings.HasPrefix(line, `{"time":`):
		l.said = append(l.said[max(0, len(l.said)-40):], line)
	}
}

func (l *hostLog) expectDeath(pid int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.killed[pid] = true
}

func (l *hostLog) countCrashes() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.crashes
}

func (l *hostLog) lastWords() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return strings.Join(l.said, "\n")
}
