package harness

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
)

const deskWidth, phoneWidth = 1360, 390

// Browser is one tab of a headless Chromium, driven through the DevTools
// protocol over a pair of pipes. Use it from one goroutine.
type Browser struct {
	// Problems are the uncaught exceptions and policy violations seen so far,
	// and Requests the URLs that the page has asked for.
	Problems, Requests []string
	// Answers are the heads that have come over HTTP, and Failures the requests that broke down.
	Answers  []Answer
	Failures []string

	t        testing.TB
	in, out  *os.File
	messages *json.Decoder
	session  string
	lastID   int
	loaded   map[string]bool // by the ID of a page's loader
}

// An Answer is the head of one that a page got.
type Answer struct {
	URL    string
	Kind   string // what it was wanted as, such as "Script", "Font" or "XHR"
	Status int
	Header http.Header
}

// NewBrowser starts Chromium, which can reach 127.0.0.1 and nothing else.
func NewBrowser(t testing.TB) *Browser {
	t.Helper()
	Long(t, "starts a browser")
	chromium := Tool(t, "chromium")
	home, err := os.MkdirTemp("", "prong-browser")
	must.OK(t, err)
	t.Cleanup(func() {
		// Its helpers may still be writing as they exit.
		must.Eventually(t, "the removal of "+home, func() bool { return os.RemoveAll(home) == nil })
	})
	cmd := exec.Command(chromium, "--headless", "--disable-gpu", "--disable-quic", "--no-first-run",
		"--disable-background-networking", "--disable-component-update", "--disable-sync", "--no-proxy-server",
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--disable-dev-shm-usage",
		"--disable-extensions", "--log-level=3", "--remote-debugging-pipe", "--user-data-dir="+home, "about:blank")
	if os.Geteuid() == 0 {
		cmd.Args = append(cmd.Args, "--no-sandbox") // it does not start as root otherwise
	}
	cmd.Env = append(os.Environ(), "HOME="+home, "TMPDIR="+home, "XDG_CONFIG_HOME="+home, "XDG_CACHE_HOME="+home,
		"DBUS_SYSTEM_BUS_ADDRESS=disabled:", "DBUS_SESSION_BUS_ADDRESS=disabled:")

	commands, out, err := os.Pipe()
	must.OK(t, err)
	in, replies, err := os.Pipe()
	must.OK(t, err)
	cmd.ExtraFiles = []*os.File{commands, replies}
	Spawn(t, cmd)
	commands.Close()
	replies.Close()
	t.Cleanup(func() {
		out.Close()
		in.Close()
	})

	b := &Browser{t: t, in: in, out: out, messages: json.NewDecoder(nulAsSpace{in}), loaded: map[string]bool{}}
	var tab struct{ TargetID, SessionID string }
	b.call("Target.createTarget", `{"url":"about:blank"}`, &tab)
	b.call("Target.attachToTarget", fmt.Sprintf(`{"targetId":%q,"flatten":true}`, tab.TargetID), &tab)
	b.session = tab.SessionID
	for _, domain := range []string{"Runtime", "Log", "Network", "Page"} {
		b.call(domain+".enable", `{}`, nil)
	}
	b.call("Page.setLifecycleEventsEnabled", `{"enabled":true}`, nil)
	b.Resize(deskWidth, 900)
	return b
}

// Open goes to a page and waits until it has loaded, since an expression has no
// document to run in while one replaces another.
func (b *Browser) Open(url string) {
	b.t.Helper()
	var navigation struct{ LoaderID, ErrorText string }
	b.call("Page.navigate", fmt.Sprintf(`{"url":%q}`, url), &navigation)
	if navigation.ErrorText != "" {
		b.t.Fatalf("chromium: %s: %s", url, navigation.ErrorText)
	}
	for !b.loaded[navigation.LoaderID] {
		b.receive("loading " + url)
	}
}

// Forget empties the browser's cache, and the lists of what it has seen.
func (b *Browser) Forget() {
	b.t.Helper()
	b.call("Network.clearBrowserCache", `{}`, nil)
	b.Problems, b.Requests, b.Answers, b.Failures = nil, nil, nil, nil
}

// Screenshot returns a PNG of the window. If PRONG_TEST_SCREENSHOTS names a folder, it leaves a copy there.
func (b *Browser) Screenshot(name string) []byte {
	b.t.Helper()
	var picture struct{ Data []byte }
	b.call("Page.captureScreenshot", `{}`, &picture)
	if dir := os.Getenv("PRONG_TEST_SCREENSHOTS"); dir != "" {
		must.OK(b.t, os.WriteFile(filepath.Join(dir, name+".png"), picture.Data, 0o644))
	}
	return picture.Data
}

// Resize sets the size of the window.
func (b *Browser) Resize(width, height int) {
	b.t.Helper()
	b.call("Emulation.setDeviceMetricsOverride",
		fmt.Sprintf(`{"width":%d,"height":%d,"deviceScaleFactor":1,"mobile":false}`, width, height), nil)
}

// AtEachWidth calls check with the window as wide as a phone, and then as a desk's. If
// PRONG_TEST_SCREENSHOTS names a folder, it leaves a picture of the whole page there for each.
func (b *Browser) AtEachWidth(name string, check func()) {
	b.t.Helper()
	for _, width := range []int{phoneWidth, deskWidth} {
		b.Resize(width, 900)
		// The page hears of its new size just before a frame.
		b.call("Runtime.evaluate", `{"expression":"new Promise(requestAnimationFrame)","awaitPromise":true}`, nil)
		if dir := os.Getenv("PRONG_TEST_SCREENSHOTS"); dir != "" {
			var picture struct{ Data []byte }
			b.call("Page.captureScreenshot", fmt.Sprintf(`{"captureBeyondViewport":true,"clip":{"x":0,"y":0,"width":%d,"height":%s,"scale":1}}`,
				width, b.Eval("document.documentElement.scrollHeight")), &picture)
			must.OK(b.t, os.WriteFile(filepath.Join(dir, fmt.Sprintf("%s-%d.png", name, width)), picture.Data, 0o644))
		}
		check()
	}
}

// OffScreen returns the text of the elements that a selector matches and that reach past a side of the window.
func (b *Browser) OffScreen(selector string) string {
	b.t.Helper()
	return b.Eval(fmt.Sprintf(`[...document.querySelectorAll(%q)].filter((e) => {
		const { left, right } = e.getBoundingClientRect();
		return left < 0 || right > innerWidth;
	}).map((e) => e.textContent)`, selector))
}

// Eval returns the value of a JavaScript expression as a string, or what it threw.
func (b *Browser) Eval(expression string) string {
	b.t.Helper()
	source, err := json.Marshal("try { String(" + expression + ") } catch (e) { String(e) }")
	must.OK(b.t, err)
	var reply struct{ Result struct{ Value string } }
	b.call("Runtime.evaluate", fmt.Sprintf(`{"expression":%s}`, source), &reply)
	return reply.Result.Value
}

// Text returns the visible text of the first element that a selector matches.
func (b *Browser) Text(selector string) string {
	b.t.Helper()
	return b.Eval(fmt.Sprintf("document.querySelector(%q)?.innerText ?? ''", selector))
}

// WaitText waits until that text contains want.
func (b *Browser) WaitText(selector, want string) {
	b.t.Helper()
	must.Eventually(b.t, fmt.Sprintf("%q in %s", want, selector), func() bool { return strings.Contains(b.Text(selector), want) })
}

func (b *Browser) call(method, params string, result any) {
	b.t.Helper()
	b.lastID++
	_, err := fmt.Fprintf(b.out, `{"id":%d,"sessionId":%q,"method":%q,"params":%s}`+"\x00", b.lastID, b.session, method, params)
	must.OK(b.t, err)
	must.OK(b.t, b.in.SetReadDeadline(time.Now().Add(2*must.Patience)))
	for {
		if id, reply := b.receive(method); id == b.lastID {
			if result != nil {
				must.OK(b.t, json.Unmarshal(reply, result))
			}
			return
		}
	}
}

// receive reads one message. An event, whose id is 0, is noted.
func (b *Browser) receive(doing string) (id int, result json.RawMessage) {
	b.t.Helper()
	var m struct {
		ID                    int
		Method                string
		Params, Result, Error json.RawMessage
	}
	if err := b.messages.Decode(&m); err != nil || m.Error != nil {
		b.t.Fatalf("chromium: %s: %v %s", doing, err, m.Error)
	}
	b.note(m.Method, m.Params)
	return m.ID, m.Result
}

func (b *Browser) note(event string, params json.RawMessage) {
	var p struct {
		Entry    struct{ Source string }
		Request  struct{ URL string }
		Response struct {
			URL     string
			Status  int
			Headers map[string]string
		}
		Name, LoaderID, Type string
	}
	_ = json.Unmarshal(params, &p) // other events have other shapes
	switch {
	case event == "Runtime.exceptionThrown", event == "Log.entryAdded" && p.Entry.Source == "security":
		b.Problems = append(b.Problems, string(params))
	case event == "Network.requestWillBeSent":
		b.Requests = append(b.Requests, p.Request.URL)
	case event == "Network.responseReceived" && strings.HasPrefix(p.Response.URL, "http"):
		a := Answer{URL: p.Response.URL, Kind: p.Type, Status: p.Response.Status, Header: http.Header{}}
		for name, value := range p.Response.Headers {
			a.Header.Add(name, value)
		}
		b.Answers = append(b.Answers, a)
	case event == "Network.loadingFailed":
		b.Failures = append(b.Failures, string(params))
	case event == "Page.lifecycleEvent" && p.Name == "load":
		b.loaded[p.LoaderID] = true
	}
}

// nulAsSpace turns the protocol's separators into ones that a JSON decoder skips.
type nulAsSpace struct{ from *os.File }

func (r nulAsSpace) Read(p []byte) (int, error) {
	n, err := r.from.Read(p)
	for i, c := range p[:n] {
		if c == 0 {
			p[i] = ' '
		}
	}
	return n, err
}
