package scaffold

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/prong/prong/internal/logs"
	"github.com/prong/prong/internal/sys"
)

//go:embed starter
var starter embed.FS

// ErrNotEmpty means that the folder holds something that the app could clash with.
var ErrNotEmpty = errors.New("the folder is not empty")

// A Style is the kind of handlers that an app has. It names the starter's file.
type Style string

// The styles.
const (
	FastHTTP Style = "fasthttp"
	NetHTTP  Style = "nethttp"
)

// Write creates the starter app in dir, which must be new or empty but for .git,
// and returns the text that tells the user what to do next.
func Write(dir string, lib Library, style Style) (string, error) {
	abs, err := filepath.Abs(dir)
	if err != nil {
		return "", err
	}
	entries, err := os.ReadDir(abs)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return "", err
	}
	for _, entry := range entries {
		if entry.Name() != ".git" {
			return "", fmt.Errorf("%s: %w", dir, ErrNotEmpty)
		}
	}

	name := appName(filepath.Base(abs))
	files, err := lib.moduleFiles(name)
	if err != nil {
		return "", err
	}
	for file, template := range map[string]string{
		"main.go":       string(style) + ".go",
		"main_test.go":  "main_test.go",
		"prong.conf":    "prong.conf",
		"Dockerfile":    "Dockerfile",
		".dockerignore": "dockerignore",
		".gitignore":    "gitignore",
	} {
		text, err := starter.ReadFile("starter/" + template + ".txt")
		if err != nil {
			return "", err
		}
		files[file] = []byte(strings.NewReplacer("{{name}}", name, "{{go}}", goRelease).Replace(string(text)))
	}

	if err := writeAll(abs, files); err != nil {
		return "", err
	}
	return nextSteps(dir, name, lib), nil
}

// writeAll creates dir and the files in it. If it fails it removes all that it has
// created, which would otherwise have the next attempt refused.
func writeAll(dir string, files map[string][]byte) (err error) {
	var created []string // each before the folder that holds it
	for missing := dir; isMissing(missing); missing = filepath.Dir(missing) {
		created = append(created, missing)
	}
	defer func() {
		if err != nil {
			for _, path := range created {
				os.Remove(path)
			}
		}
	}()
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return err
	}
	for file, data := range files {
		path := filepath.Join(dir, file)
		created = slices.Insert(created, 0, path)
		if err := os.WriteFile(path, data, 0o666); err != nil {
			return err
		}
	}
	return nil
}

func isMissing(path string) bool {
	_, err := os.Lstat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// appName turns a folder's name into the last element of the module's path, which
// "go build" gives to the binary.
func appName(folder string) string {
	notInName := regexp.MustCompile(`[^A-Za-z0-9_-]+`)
	// Go takes these for a major version or a special folder, or refuses them for Windows' sake.
	unusable := regexp.MustCompile(`(?i)^(|v[0-9]+|vendor|con|prn|aux|nul|com[1-9]|lpt[1-9])$`)
	name := strings.Trim(notInName.ReplaceAllString(folder, "-"), "-_")
	if unusable.MatchString(name) {
		return "app"
	}
	return name
}

// shellWord returns text that a shell reads as the path, and that has no character
// which could steer a terminal.
func shellWord(path string) string {
	if strings.HasPrefix(path, "-") {
		path = "./" + path
	}
	plainShell := regexp.MustCompile(`^[A-Za-z0-9_./-]+$`)
	switch {
	case plainShell.MatchString(path):
		return path
	case logs.Printable(path) == path:
		return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
	}
	var escaped strings.Builder
	for _, b := range []byte(path) {
		if b < ' ' || b > '~' || b == '\'' || b == '\\' {
			fmt.Fprintf(&escaped, `\%03o`, b)
		} else {
			escaped.WriteByte(b)
		}
	}
	return "$'" + escaped.String() + "'"
}

func nextSteps(dir, name string, lib Library) string {
	fetch, vendor := "go mod tidy\n    ", ""
	if lib.Dir != "" {
		fetch, vendor = "", ` Run "go mod vendor" first, since Docker cannot see the checkout.`
	}
	deploy := fmt.Sprintf(`After editing main.go, deploy it without losing a request or the cache:

    go build && ./%s reload

`, name)
	if sys.Portable {
		deploy = ""
	}
	return fmt.Sprintf(`Wrote an app in %[1]s, on %[3]s. To run it:

    cd %[1]s
    %[4]sgo test
    go build
    ./%[2]s run

Then, from another terminal in that folder:

    curl http://127.0.0.1:8080/hello/world

%[5]sWhile you work on it, "go run . run --watch" builds and deploys at every save.
"docker build ." makes an image.%[6]s
`, shellWord(dir), name, lib, fetch, deploy, vendor)
}
