package integration

import (
	"go/scanner"
	"go/token"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/prong/prong/internal/testutil/must"
	"github.com/prong/prong/mlcache"
)

func TestTheReadmesAppIsTheHelloExample(t *testing.T) {
	_, code, _ := strings.Cut(must.Read(t, "../cmd/examples/hello/main.go"), "\npackage main")
	if !strings.Contains(must.Read(t, "../README.md"), "```go\npackage main"+code+"```") {
		t.Error("README.md does not show cmd/examples/hello/main.go as it is")
	}
}

func TestTheManualsLinksLeadSomewhereAndTheReadmeListsEveryPage(t *testing.T) {
	pages, err := filepath.Glob("../docs/*.md")
	must.OK(t, err)
	for _, page := range pages {
		if !strings.Contains(must.Read(t, "../README.md"), "(docs/"+filepath.Base(page)+")") {
			t.Errorf("README.md does not list %s", page)
		}
	}
	link := regexp.MustCompile(`\]\(([\w./-]*)(?:#([\w-]+))?\)`)
	for _, page := range append(pages, "../README.md") {
		for _, m := range link.FindAllStringSubmatch(withoutCode(must.Read(t, page)), -1) {
			target := page
			if m[1] != "" {
				target = filepath.Join(filepath.Dir(page), m[1])
			}
			if _, err := os.Stat(target); err != nil || m[2] != "" && !slices.Contains(anchors(must.Read(t, target)), m[2]) {
				t.Errorf("%s: %s leads nowhere", page, m[0])
			}
		}
	}
}

func withoutCode(text string) string {
	return regexp.MustCompile("(?s)```.*?```|`[^`\n]*`").ReplaceAllString(text, "")
}

func anchors(text string) (all []string) {
	for _, m := range regexp.MustCompile(`(?m)^#+ (.*)`).FindAllStringSubmatch(text, -1) {
		heading := regexp.MustCompile(`[^\w -]`).ReplaceAllString(strings.ToLower(m[1]), "")
		all = append(all, strings.ReplaceAll(heading, " ", "-"))
	}
	return all
}

// stringsOfTheProduct returns the string literals of what users build, a line each. Literals that are
// added together share a line.
func stringsOfTheProduct(t *testing.T) string {
	var all strings.Builder
	must.OK(t, filepath.WalkDir("..", func(path string, d fs.DirEntry, err error) error {
		if err == nil && d.IsDir() && slices.Contains([]string{".git", "integration", "testutil", "testdata", "examples"}, d.Name()) {
			return filepath.SkipDir
		}
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		source := []byte(must.Read(t, path))
		var tokens scanner.Scanner
		tokens.Init(token.NewFileSet().AddFile(path, -1, len(source)), source, nil, 0)
		for last := token.ILLEGAL; last != token.EOF; {
			_, kind, literal := tokens.Scan()
			if kind == token.STRING {
				text, err := strconv.Unquote(literal)
				must.OK(t, err)
				if last != token.ADD {
					all.WriteString("\n")
				}
				all.WriteString(text)
			}
			last = kind
		}
		return nil
	}))
	return all.String()
}

func TestTroubleshootingQuotesMessagesThatTheCodeHas(t *testing.T) {
	said := stringsOfTheProduct(t) + "\n" + syscall.EADDRINUSE.Error() + "\n" + mlcache.ErrLockTimeout.Error() + " after"
	rows := regexp.MustCompile("(?m)^\\| (`[^|]*`) \\|").FindAllStringSubmatch(must.Read(t, "../docs/troubleshooting.md"), -1)
	must.Equal(t, len(rows) > 20, true)
	for _, row := range rows {
		for message := range strings.SplitSeq(strings.Trim(row[1], "`"), "`, `") {
			if !strings.Contains(said, message) {
				t.Errorf("no code says %q", message)
			}
		}
	}
}

func TestNoExampleSendsAnErrorsTextToAClient(t *testing.T) {
	files := manualPages(t)
	for _, pattern := range []string{"../cmd/examples/*/main.go", "../cmd/internal/scaffold/starter/*.go.txt"} {
		found, err := filepath.Glob(pattern)
		if err != nil || len(found) == 0 {
			t.Fatalf("%s matches %v, %v", pattern, found, err)
		}
		files = append(files, found...)
	}
	sendsError := regexp.MustCompile(`(ctx\.(Error|SetBodyString|WriteString)\(|http\.Error\(|Fprint\w*\((ctx|r?w),).*\berr\b`)
	for _, file := range files {
		if line := sendsError.FindString(must.Read(t, file)); line != "" {
			t.Errorf("%s has %s", file, line)
		}
	}
}
