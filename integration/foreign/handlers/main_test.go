//go:build linux && !prong_portable

package main

import (
	"bufio"
	"fmt"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/coder/websocket"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/interop"
	pb "google.golang.org/grpc/interop/grpc_testing"

	"github.com/prong/prong/internal/protocol/control"
	"github.com/prong/prong/internal/testutil/harness"
	"github.com/prong/prong/internal/testutil/must"
)

// TestMain lets the test binary be the app too, which saves linking gRPC twice.
func TestMain(m *testing.M) {
	if os.Getenv("BE_THE_APP") != "" {
		main()
		return
	}
	harness.Main(m)
}

var file = strings.Repeat("0123456789", 100_000)

func start(t *testing.T) (s *harness.Server, rpcAddr string) {
	bin, err := os.Executable()
	must.OK(t, err)
	rpcAddr = harness.FreeAddr(t)
	s = harness.New(t, bin, `worker_processes 2;
		http {
			http2 on; access_log access.log; keepalive_min_timeout 200ms; set self http://{{addr}};
			server { listen {{addr}}; }
			server rpc { listen `+rpcAddr+`; }
		}`, "BE_THE_APP=1")
	s.WriteFile("file.bin", []byte(file), 0o644)
	s.Start()
	return s, rpcAddr
}

// eachRoute runs a test over both versions of HTTP, directly and through httputil.ReverseProxy.
func eachRoute(t *testing.T, test func(t *testing.T, s *harness.Server, c *http.Client, url string)) {
	for _, http2 := range []bool{false, true} {
		for _, prefix := range []string{"", "/proxy"} {
			t.Run(fmt.Sprint("http2=", http2, prefix), func(t *testing.T) {
				s, _ := start(t)
				transport := &http.Transport{Protocols: new(http.Protocols)}
				transport.Protocols.SetHTTP1(!http2)
				transport.Protocols.SetUnencryptedHTTP2(http2)
				defer transport.CloseIdleConnections()
				test(t, s, &http.Client{Transport: transport}, s.URL+prefix)
			})
		}
	}
}

func TestChiWithItsMiddlewareAndServeContent(t *testing.T) {
	eachRoute(t, func(t *testing.T, s *harness.Server, c *http.Client, url string) {
		get := func(path string, headers ...string) harness.Response {
			resp, err := harness.Fetch(c, "GET", url+path, "", headers...)
			must.OK(t, err)
			return resp
		}
		must.Equal(t, get("/users/7", "X-Request-Id", "mine").Body, "7 mine")
		must.Equal(t, get("/users/7", "Accept-Encoding", "gzip").Header.Get("Content-Encoding"), "gzip")
		must.Equal(t, get("/panic").Status, 500)

		whole := get("/file")
		must.Equal(t, whole.Body == file, true)
		part := get("/file", "Range", "bytes=3-500002")
		must.Equal(t, part.Status == 206 && part.Body == file[3:500003], true)
		must.Say(t, get("/file", "Range", "bytes=1-2,-3").Body, "\r\n12\r\n", "\r\n789\r\n")
		must.Equal(t, get("/file", "If-Modified-Since", whole.Header.Get("Last-Modified")).Status, 304)
		s.Stop()
		must.Say(t, s.ReadFile("access.log"), " 200 1000000 ", " 206 500000 ", " 304 0 ")
	})
}

func TestServerSentEvents(t *testing.T) {
	eachRoute(t, func(t *testing.T, s *harness.Server, c *http.Client, url string) {
		resp, err := c.Get(url + "/events")
		must.OK(t, err)
		line, err := bufio.NewReader(resp.Body).ReadString('\n')
		must.OK(t, err)
		must.Equal(t, line, "data: first\n")
		resp.Body.Close()
		s.WaitLog("the subscriber left")
	})
}

func TestAWebSocketOutlivesAReload(t *testing.T) {
	s, _ := start(t)
	for _, path := range []string{"/socket", "/proxy/socket"} {
		c, _, err := websocket.Dial(t.Context(), s.URL+path, nil) //nolint:bodyclose // the body is the WebSocket
		must.OK(t, err)
		for _, text := range []string{"before", "after"} {
			must.OK(t, c.Write(t.Context(), websocket.MessageText, []byte(text)))
			_, answer, err := c.Read(t.Context())
			must.OK(t, err)
			must.Equal(t, string(answer), strings.ToUpper(text))
			must.OK(t, s.Tell(control.Reload))
		}
		must.OK(t, c.Close(websocket.StatusNormalClosure, ""))
	}
	s.Stop()
}

// The interop package is gRPC's own test of a server. Its functions end the process when they fail.
func TestGRPC(t *testing.T) {
	s, addr := start(t)
	conn, err := grpc.NewClient(addr, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithNoProxy(), grpc.WithDisableRetry())
	must.OK(t, err)
	defer conn.Close()
	client, ctx := pb.NewTestServiceClient(conn), t.Context()
	interop.DoLargeUnaryCall(ctx, client)
	interop.DoClientStreaming(ctx, client)
	interop.DoServerStreaming(ctx, client)
	interop.DoPingPong(ctx, client)
	interop.DoEmptyStream(ctx, client)
	interop.DoCustomMetadata(ctx, client)
	interop.DoStatusCodeAndMessage(ctx, client)
	interop.DoCancelAfterFirstResponse(ctx, client)

	stream, err := client.FullDuplexCall(ctx)
	must.OK(t, err)
	for size := range int32(3) {
		must.OK(t, stream.Send(&pb.StreamingOutputCallRequest{ResponseParameters: []*pb.ResponseParameters{{Size: size}}}))
		answer, err := stream.Recv()
		must.OK(t, err)
		must.Equal(t, len(answer.GetPayload().GetBody()), int(size))
		must.OK(t, s.Tell(control.Reload))
		interop.DoEmptyUnaryCall(ctx, client)
	}
	must.OK(t, stream.CloseSend())
	s.AwaitWorkers(2)
}
