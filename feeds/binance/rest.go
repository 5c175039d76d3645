package binance

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/internal/scan"
	"github.com/pricewatch/pricewatch/internal/web"
)

// Do calls a path, which may have a query, and returns the body. It signs nothing.
func (v *Venue) Do(ctx context.Context, method, path string, body []byte) (json.RawMessage, error) {
	reply, err := v.base.REST.Do(ctx, method, path, body, web.Unsigned)
	return reply.Body, err
}

// Time returns the venue's time.
func (v *Venue) Time(ctx context.Context) (time.Time, error) {
	body, err := v.Do(ctx, http.MethodGet, "/api/v3/time", nil)
	var s scan.Scanner
	return venuekit.Member(v.base, &s, body, err, "serverTime", s.Time)
}

// Book returns the best depth levels a side, 10 if depth is zero and 5,000 at most.
func (v *Venue) Book(ctx context.Context, symbol string, depth int) (feeds.Book, error) {
	symbol = strings.ToUpper(symbol)
	body, err := v.Do(ctx, http.MethodGet, depthPath(symbol, cmp.Or(depth, feeds.DefaultDepth)), nil)
	if err != nil {
		return feeds.Book{}, err
	}
	u, err := decodeSnapshot(body)
	if err != nil {
		return feeds.Book{}, v.base.REST.Unreadable(err)
	}
	return v.base.Book(symbol, u, depth)
}

// Instruments lists the symbols.
func (v *Venue) Instruments(ctx context.Context) ([]feeds.Instrument, error) {
	body, err := v.Do(ctx, http.MethodGet, "/api/v3/exchangeInfo", nil)
	var s scan.Scanner
	return venuekit.List(v.base, &s, body, err, "symbols", func() (i feeds.Instrument) {
		for more := s.Object(); more; more = s.Member() {
			switch string(s.Key) {
			case "symbol":
				i.Symbol = string(s.Bytes())
			case "baseAsset":
				i.Base = string(s.Bytes())
			case "quoteAsset":
				i.Quote = string(s.Bytes())
			case "status":
				i.Active = string(s.Bytes()) == "TRADING"
			case "filters":
				for more := s.Array(); more; more = s.Item() {
					readFilter(&s, &i)
				}
			default:
				s.Skip()
			}
		}
		return i
	})
}

func readFilter(s *scan.Scanner, i *feeds.Instrument) {
	switch string(s.Find("filterType")) {
	case "PRICE_FILTER":
		venuekit.Within(s, "tickSize", func() { i.TickSize = s.Optional() })
	case "LOT_SIZE":
		venuekit.Within(s, "stepSize", func() { i.StepSize = s.Optional() })
	default:
		s.Skip()
	}
}
