package proxy

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/prong/prong/internal/testutil/must"
)

const (
	buffered = "http2 on; client_max_body_size 64m;"
	streamed = buffered + " request_buffering off;"
)

func TestUploadsArriveWholeWhileTheUpstreamEchoesThem(t *testing.T) {
	t.Parallel()
	data := make([]byte, 16<<20) // more than the sockets hold
	rand.Read(data)
	for _, server := range []string{buffered, streamed} {
		r := rig{server: server}.before(t, func(w http.ResponseWriter, request *http.Request) {
			if err := http.NewResponseController(w).EnableFullDuplex(); err != nil {
				t.Error(err)
			}
			_, _ = io.Copy(w, request.Body) // the client checks what it gets
		})
		http1 := &http.Client{Transport: new(http.Transport), Timeout: must.Patience}
		for _, client := range []*http.Client{http1, http2Client(t)} {
			for _, size := range []int{0, 1, maxOneWrite, len(data)} {
				for _, body := range []io.Reader{bytes.NewReader(data[:size]), io.MultiReader(bytes.NewReader(data[:size]))} {
					response, err := client.Post(r.url, "", body)
					must.OK(t, err)
					got, err := io.ReadAll(response.Body)
					if response.Body.Close(); err != nil || !bytes.Equal(got, data[:size]) {
						t.Fatalf("%s %s, %T of %d bytes: got %s and %d bytes, %v", server, response.Proto, body, size, response.Status, len(got), err)
					}
				}
			}
			client.CloseIdleConnections()
		}
	}
}

func TestAStreamedUploadPassesAsItComesHoweverSlowTheClient(t *testing.T) {
	t.Parallel()
	const timeout = 500 * time.Millisecond
	r, accept := rig{server: streamed, timeout: timeout}.raw(t)
	client := r.send("POST / HTTP/1.1|Host: a|Transfer-Encoding: chunked||1|a|")
	upstream := accept()
	must.Say(t, upstream.head(), "|Transfer-Encoding: chunked|")
	upstream.hear("1|a|")
	time.Sleep(3 * timeout)
	client.say("1|b|0|X-Forwarded-For: forged||")
	upstream.hear("1|b|0||")
	client.answered(504)
}

func TestAnUploadThatFailsNeverEndsAtTheUpstream(t *testing.T) {
	t.Parallel()
	for rest, status := range map[string]int{"zz|": 400, "800|" + strings.Repeat("x", 2048) + "|0||": 413, "": 0} {
		r, accept := rig{server: "request_buffering off; client_max_body_size 1k;"}.raw(t)
		client := r.send("POST / HTTP/1.1|Host: a|Transfer-Encoding: chunked||1|a|")
		upstream := accept().asked()
		upstream.hear("1|a|")
		if client.say(rest); status != 0 {
			client.answered(status)
		}
		client.Close()
		mustLack(t, upstream.rest(), "0||")
		r.awaitNoLinks()
		must.Equal(t, r.log.String(), "")
	}
}

const asking = "POST / HTTP/1.1|Host: a|Expect: 100-continue|Content-Length: 4||"

func TestABufferedUploadIsAskedForByTheServer(t *testing.T) {
	t.Parallel()
	r, accept := rig{}.raw(t)
	client := r.send(asking)
	client.hear("HTTP/1.1 100 Continue||")
	client.say("body")
	upstream := accept()
	mustLack(t, upstream.head(), "Expect")
	upstream.hear("body")
}

func TestAStreamedUploadIsAskedForByTheUpstream(t *testing.T) {
	t.Parallel()
	r, accept := rig{server: streamed}.raw(t)
	for _, word := range []string{"HTTP/1.1 100 Continue||", ""} {
		client, upstream := r.send(asking), accept()
		must.Say(t, upstream.head(), "|Expect: 100-continue|")
		upstream.say(word)
		client.hear("HTTP/1.1 100 Continue||")
		client.say("body")
		upstream.hear("body")
		upstream.say("HTTP/1.1 201 Created|Connection: close|Content-Length: 0||")
		client.answered(201)
	}
	must.Eventually(t, "a refusal within continueTimeout spares the client its upload", func() bool {
		client := r.send(asking)
		upstream := accept().asked().say("HTTP/1.1 401 Unauthorized|Content-Length: 0||")
		status, _ := client.open()
		return status == http.StatusUnauthorized && upstream.rest() == ""
	})
}

// sendLarge sends more than the sockets hold, and ignores that the proxy may not want it all.
func sendLarge(r *rig) *peer {
	const size = 32 << 20
	client := r.send(fmt.Sprintf("POST / HTTP/1.1|Host: a|Content-Length: %d||", size))
	go client.Write(make([]byte, size)) //nolint:errcheck // see above
	return client
}

func TestAnAnswerMayComeBeforeTheUploadIsRead(t *testing.T) {
	t.Parallel()
	for _, server := range []string{buffered, streamed} {
		r, accept := rig{server: server}.raw(t)
		for _, hangsUp := range []bool{false, true} {
			client := sendLarge(r)
			upstream := accept().asked().say("HTTP/1.1 413 Too Large|Content-Length: 2||no")
			if hangsUp {
				upstream.Close()
			}
			client.answered(413, "no")
			r.awaitNoLinks()
			client.Close()
		}
	}
}

func TestAnUpstreamThatStopsReadingIs504(t *testing.T) {
	t.Parallel()
	for _, server := range []string{buffered, streamed} {
		r, _ := rig{server: server, timeout: 100 * time.Millisecond}.raw(t)
		client := sendLarge(r)
		client.answered(504)
		client.Close()
	}
}

func TestAStreamedUploadOverHTTP2IsHeldToItsLimit(t *testing.T) {
	t.Parallel()
	r := rig{server: "http2 on; request_buffering off; client_max_body_size 1k;"}.before(t, func(_ http.ResponseWriter, request *http.Request) {
		if _, err := io.ReadAll(request.Body); err == nil {
			t.Error("the upstream takes the upload for whole")
		}
	})
	response, err := http2Client(t).Post(r.url, "", io.MultiReader(bytes.NewReader(make([]byte, 2048))))
	must.OK(t, err)
	defer response.Body.Close()
	must.Equal(t, response.StatusCode, http.StatusRequestEntityTooLarge)
}
