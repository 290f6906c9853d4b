//go:build linux && !prong_portable

package integration

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A pageVisit is one request of TestResponseCacheUnderChaos, and what came of it.
type pageVisit struct {
	url     *pageURL
	request *http.Request
	began   time.Time
	// dropped is the start of the last invalidation of the URL that was known to have reached the host by then.
	dropped time.Time
	// isLenient says that the cache block has resurrect_ttl and soft_timeout.
	isLenient bool

	response *http.Response // nil if no head came
	body     []byte
	err      error
	// mayBreak says that the client has left, or that its connection may have been a killed worker's.
	mayBreak bool
}

// timeSlack is for the time that a page takes to reach the store, on a busy machine.
const timeSlack = 2 * time.Second

func (v *pageVisit) cacheStatus() string { return v.response.Header.Get("Cache-Status") }
func (v *pageVisit) isStale() bool       { return strings.Contains(v.cacheStatus(), "ttl=-") }

// judge returns why the origin could not have given the client that answer. The call is the answer's, if it names one.
func (o *chaosOrigin) judge(v *pageVisit) (*originCall, error) {
	id, isFailing := v.request.Header.Get("X-Request"), slices.Contains(originFailures, v.request.Header.Get("X-Fault"))
	if v.err != nil && !isFailing && !v.mayBreak {
		return nil, errors.New("it broke for no reason")
	}
	if v.response == nil {
		return nil, nil
	}
	h, status := v.response.Header, v.response.StatusCode
	if cookies := h["Set-Cookie"]; len(cookies) > 0 && !slices.Equal(cookies, []string{"request=" + id}) {
		return nil, errors.New("it has another request's cookie")
	}
	if h.Get("Cache-Tag") != "" {
		return nil, errors.New("it shows its tags")
	}
	found, _ := o.calls.Load(h.Get("X-Answer"))
	call, _ := found.(*originCall)
	switch {
	case call == nil && status == http.StatusBadGateway && isFailing:
		return nil, nil
	case call == nil:
		return nil, errors.New("it is none of the origin's, which has not failed this request")
	case call.url != v.url.String():
		return call, errors.New("it is another URL's")
	case call.began.Before(v.dropped):
		return call, fmt.Errorf("it is older than the invalidation that began at %s", v.dropped.Format(time.StampMicro))
	case call.request != id:
		if err := v.mayShare(call); err != nil {
			return call, err
		}
	case strings.Contains(v.cacheStatus(), "fwd=") && h.Get("Set-Cookie") == "" && !v.isLenient: // under soft_timeout a copy has asked
		return call, errors.New("its cookie is lost")
	}
	if strconv.Itoa(status) == call.fault {
		return call, nil
	}
	return call, v.isTrueTo(call)
}

// mayShare judges an answer that was made for another request.
func (v *pageVisit) mayShare(call *originCall) error {
	own := visitorOf(v.request.Header)
	if call.nameFor(own) != call.nameFor(call.visitor) {
		return fmt.Errorf("it is another user's or variant's: want %s", call.nameFor(own))
	}
	if v.response.StatusCode >= http.StatusInternalServerError || v.err != nil && !v.mayBreak {
		return errors.New("it is another request's failure")
	}
	allowed := call.lifetime + call.whileRevalidating
	mayBeStale := call.whileRevalidating > 0
	if failed := v.url.lastFailure.Load(); v.isLenient || failed != nil && v.began.Sub(*failed) < timeSlack {
		allowed, mayBeStale = max(allowed, call.lifetime+call.ifError), mayBeStale || call.ifError > 0
	}
	if v.isLenient && call.lifetime > 0 && call.ifError == 0 && !strings.Contains(call.control, "must-revalidate") && !strings.Contains(call.control, "s-maxage") {
		return nil // the block sets no limit
	}
	ended := call.ended.Load()
	switch {
	case allowed == 0 || call.lifetime+call.whileRevalidating == 0 && !v.isStale():
		return errors.New("it was only for the request that it was made for")
	case v.isStale() && !mayBeStale:
		return errors.New("it is stale, which nothing allows")
	case ended != nil && v.began.Sub(*ended) > allowed+timeSlack:
		return fmt.Errorf("it was %v old, and %v is allowed", v.began.Sub(*ended), allowed)
	}
	return nil
}

// isTrueTo judges the status, the headers that describe the bytes, and the bytes.
func (v *pageVisit) isTrueTo(call *originCall) error {
	asked, h, own := v.request.Header, v.response.Header, visitorOf(v.request.Header)
	want, etag := call.bodyFor(own), ""
	if call.validator == "Etag" {
		etag = call.etagFor(own)
	}
	from, to := wantedRange(asked.Get("Range"), len(want))
	mayBePart := asked.Get("Range") != "" && call.status == 0 && cmp.Or(asked.Get("If-Range"), etag) == etag
	switch status := v.response.StatusCode; {
	case status == http.StatusNotModified:
		isEarned := etag != "" && asked.Get("If-None-Match") == etag
		if since, err := http.ParseTime(asked.Get("If-Modified-Since")); err == nil && asked.Get("If-None-Match") == "" {
			isEarned = call.validator == "Last-Modified" && !call.modified().After(since)
		}
		if !isEarned {
			return errors.New("its 304 was not earned")
		}
		return nil
	case status == http.StatusRequestedRangeNotSatisfiable && mayBePart && from >= to:
		return nil
	case status == http.StatusPartialContent && mayBePart && from < to:
		if stated := fmt.Sprintf("bytes %d-%d/%d", from, to-1, len(want)); h.Get("Content-Range") != stated {
			return fmt.Errorf("want the range %q", stated)
		}
		want = want[from:to]
	case status != cmp.Or(call.status, http.StatusOK) || h.Get("Content-Range") != "":
		return errors.New("its status is wrong")
	}
	switch length := v.response.ContentLength; {
	case h.Get("Etag") != etag || h.Get("Cache-Control") != call.control || (h.Get("Content-Encoding") == "gzip") != call.isCompressedFor(own):
		return errors.New("its headers are not its body's")
	case length >= 0 && int(length) != len(want):
		return fmt.Errorf("its length is %d, want %d", length, len(want))
	case v.request.Method == http.MethodHead:
	case !bytes.HasPrefix(want, v.body):
		return errors.New("its bytes are wrong")
	case v.err == nil && len(v.body) != len(want):
		return fmt.Errorf("it has %d bytes of %d, and ends as if it were whole", len(v.body), len(want))
	}
	return nil
}

// wantedRange reads the forms of Range that the clients send.
func wantedRange(header string, size int) (from, to int) {
	firstText, lastText, _ := strings.Cut(strings.TrimPrefix(header, "bytes="), "-")
	first, _ := strconv.Atoi(firstText)
	last, _ := strconv.Atoi(lastText)
	switch {
	case firstText == "":
		return max(size-last, 0), size
	case lastText == "":
		return first, size
	}
	return first, min(last+1, size)
}

func (v *pageVisit) String() string {
	text := fmt.Sprintf("%s %s at %s, with %v", v.request.Method, v.url, v.began.Format(time.StampMicro), v.request.Header)
	if v.response != nil {
		text += fmt.Sprintf("\ngot %s %d with %v and %d bytes: %.80q", v.response.Proto, v.response.StatusCode, v.response.Header, len(v.body), v.body)
	}
	return fmt.Sprintf("%s\nerror: %v", text, v.err)
}
