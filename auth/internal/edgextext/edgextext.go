// Package edgextext builds the text that both of edgeX's schemes sign.
package edgextext

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/scan"
)

// Build joins the timestamp, method, path and parameters. The parameters are
// the flattened JSON body if there is one, and otherwise the sorted query.
func Build(at time.Time, method string, u *url.URL, body []byte) (string, error) {
	u = cmp.Or(u, &url.URL{})
	head := strconv.FormatInt(at.UnixMilli(), 10) + strings.ToUpper(cmp.Or(method, http.MethodGet)) + cmp.Or(u.EscapedPath(), "/")
	if len(bytes.TrimSpace(body)) > 0 {
		if err := scan.Check(body); err != nil {
			return "", fmt.Errorf("%w: edgeX signs only a JSON body: %w", feeds.ErrConfig, err)
		}
		var s scan.Scanner
		s.Reset(body)
		return head + flatten(&s), nil
	}
	query, err := url.ParseQuery(u.RawQuery)
	if err != nil {
		return "", fmt.Errorf("%w: the query cannot be signed; percent-encode it: %w", feeds.ErrConfig, err)
	}
	var pairs []string
	for _, key := range slices.Sorted(maps.Keys(query)) {
		for _, value := range query[key] {
			pairs = append(pairs, key+"="+value)
		}
	}
	return head + strings.Join(pairs, "&"), nil
}

// flatten keeps numbers as they are written.
func flatten(s *scan.Scanner) string {
	var parts []string
	switch s.Peek() {
	case '{':
		members := map[string]string{}
		for more := s.Object(); more; more = s.Member() {
			key := string(s.Key)
			members[key] = flatten(s)
		}
		for _, key := range slices.Sorted(maps.Keys(members)) {
			parts = append(parts, key+"="+members[key])
		}
	case '[':
		for more := s.Array(); more; more = s.Item() {
			parts = append(parts, flatten(s))
		}
	case '"', 'n':
		return string(s.Bytes())
	default:
		return string(s.Value())
	}
	return strings.Join(parts, "&")
}
