package httpcache

import (
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/prong/prong/internal/protocol/httppage"
	"github.com/prong/prong/shm"
)

var errNoURL = errors.New(`want a whole URL as clients send it, such as "https://example.com/a%20b?c=d"`)

func keyOfURL(text string) (string, error) {
	if key := httppage.KeyOfURL(text); key != "" {
		return key, nil
	}
	return "", fmt.Errorf("%w: %w", shm.ErrInvalid, errNoURL)
}

// keyOfReference returns the key that a Location header leads to, or "" if that is on another site.
func keyOfReference(key, reference string) string {
	base, err := url.Parse(key)
	if err != nil || reference == "" {
		return ""
	}
	to, err := base.Parse(reference)
	if err != nil {
		return ""
	}
	other := string(httppage.AppendKey(nil, to.Scheme, to.Host, to.RequestURI()))
	if !strings.HasPrefix(other, base.Scheme+"://"+base.Host+"/") {
		return ""
	}
	return other
}
