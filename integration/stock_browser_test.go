//go:build linux && !prong_portable

package integration

import (
	"bytes"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

const (
	siteFiles = "/classic/static/"

	nginxBeforePrometheus = `daemon off; master_process off; pid nginx.pid; events {}
http {
	access_log off;
	client_body_temp_path .; proxy_temp_path .; fastcgi_temp_path .; uwsgi_temp_path .; scgi_temp_path .;
	gzip on; gzip_types *; gzip_proxied any; gzip_vary on;
	server {
		listen %s;
		location / { proxy_pass http://%[2]s; }
		location ` + siteFiles + ` { proxy_pass http://%[2]s; expires 1h; }
	}
}`
)

// startSite returns the URL of Prometheus's web pages, behind an nginx that compresses them and gives their files a lifetime.
func startSite(t *testing.T) string {
	dir, front, back := t.TempDir(), harness.FreeAddr(t), harness.FreeAddr(t)
	conf := filepath.Join(dir, "nginx.conf")
	must.OK(t, os.WriteFile(conf, fmt.Appendf(nil, nginxBeforePrometheus, front, back), 0o644))
	harness.Spawn(t, exec.Command(harness.Tool(t, "prometheus"),
		"--config.file", os.DevNull, "--storage.tsdb.path", t.TempDir(), "--web.listen-address", back))
	harness.Spawn(t, exec.Command(harness.Tool(t, "nginx"), "-p", dir, "-c", conf, "-e", "stderr"))
	must.Eventually(t, "the site is ready", func() bool {
		resp, err := harness.Fetch(nil, http.MethodGet, "http://"+front+"/-/ready", "")
		return err == nil && resp.Status == http.StatusOK
	})
	return "http://" + front
}

// A sight is what a browser made of a page.
type sight struct {
	html     string
	picture  []byte
	answers  []harness.Answer
	problems []string // the site has some of its own
}

// typesAndCodings has a line for each answer.
func (s sight) typesAndCodings() string {
	var lines []string
	for _, a := range s.answers {
		file, _, _ := strings.Cut(a.URL, "?")
		lines = append(lines, fmt.Sprintln(filepath.Base(file), a.Header["Content-Type"], a.Header["Content-Encoding"]))
	}
	slices.Sort(lines)
	return strings.Join(slices.Compact(lines), "")
}

// seeGraph opens a page that fetches a curve and draws it, with nothing in the browser's own cache.
func seeGraph(t *testing.T, b *harness.Browser, name, site string) sight {
	b.Open("about:blank")
	b.Forget()
	b.Open(site + "/classic/graph?" + strings.ReplaceAll(url.Values{
		"g0.expr": {"sin(vector(time()/300))"}, "g0.range_input": {"1h"}, "g0.end_input": {"2020-01-01 12:00"}, "g0.tab": {"0"},
	}.Encode(), "+", "%20"))
	must.Eventually(t, name+": the curve is drawn, and nothing is loading", func() bool {
		return b.Eval(`!!document.querySelector(".graph svg path") && !jQuery.active && !jQuery(":animated").length &&
			document.fonts.status == "loaded" && [...document.images].every((image) => image.complete)`) == "true"
	})
	// The page tells how long its query took, and has a blinking cursor.
	b.Eval(`(document.querySelector(".eval_stats").remove(), document.activeElement.blur())`)
	b.Eval(`document.getAnimations().forEach((a) => a.finish())`)
	s := sight{html: b.Eval("document.documentElement.outerHTML"), picture: b.Screenshot("site-" + name), answers: b.Answers, problems: b.Problems}
	// The browser fetches the site's icon only when it likes.
	s.answers = slices.DeleteFunc(s.answers, func(a harness.Answer) bool { return strings.Contains(a.URL, "/favicon.ico") })
	if len(b.Failures) > 0 {
		t.Errorf("%s: requests failed: %q", name, b.Failures)
	}
	kinds := map[string]bool{}
	for _, a := range s.answers {
		if kinds[a.Kind] = true; a.Status != http.StatusOK {
			t.Errorf("%s: %s gave %d", name, a.URL, a.Status)
		}
	}
	for _, kind := range []string{"Document", "Script", "Stylesheet", "Image", "Font", "XHR"} {
		if !kinds[kind] {
			t.Errorf("%s: the page loaded no %s", name, kind)
		}
	}
	return s
}

func TestChromiumShowsASiteThroughTheProxyAsItDoesWithout(t *testing.T) {
	b := harness.NewBrowser(t)
	site := startSite(t)
	proxy := startPlainProxy(t, site)
	direct := seeGraph(t, b, "direct", site)
	for _, load := range []struct{ name, ofFiles string }{{"cold", "prong; fwd=uri-miss; stored"}, {"warm", "prong; hit"}} {
		got := seeGraph(t, b, load.name, proxy.URL)
		if got.html != direct.html {
			t.Errorf("%s: the document is\n%s\nand without the proxy\n%s", load.name, got.html, direct.html)
		}
		if !bytes.Equal(got.picture, direct.picture) {
			t.Errorf("%s: the page looks different; PRONG_TEST_SCREENSHOTS=FOLDER keeps the pictures", load.name)
		}
		if len(got.problems) != len(direct.problems) {
			t.Errorf("%s: the problems are %q, and without the proxy %q", load.name, got.problems, direct.problems)
		}
		must.Equal(t, got.typesAndCodings(), direct.typesAndCodings()) // a browser would guess a missing type
		compressed := 0
		for _, a := range got.answers {
			want := "prong; fwd=uri-miss"                                              // the page and its queries have no lifetime
			if strings.Contains(a.URL, siteFiles) && !strings.Contains(a.URL, "&_=") { // jQuery adds the time to what it fetches
				want = load.ofFiles
			}
			if status := a.Header.Get("Cache-Status"); !strings.HasPrefix(status, want) {
				t.Errorf("%s: %s has the Cache-Status %q, want %q", load.name, a.URL, status, want)
			}
			if want == load.ofFiles && a.Header.Get("Content-Encoding") == "gzip" {
				compressed++
			}
		}
		if compressed == 0 {
			t.Errorf("%s: no file came compressed", load.name)
		}
	}
}
