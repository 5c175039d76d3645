package binance

import (
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/stream"
)

func newEndpoint(base string) *stream.Endpoint {
	return &stream.Endpoint{
		URL:            base + "/stream",
		Subscribe:      request("SUBSCRIBE"),
		Unsubscribe:    request("UNSUBSCRIBE"),
		NewDecoder:     func() stream.Decoder { return new(decoder).decode },
		MaxBatch:       200,
		MaxRequestSize: 4088, // a longer request gets no answer
		MaxChannels:    1024,
		SendInterval:   300 * time.Millisecond, // of 5 messages a second, one is left for a pong
		Lifetime:       24 * time.Hour,
	}
}

func request(method string) func(stream.Request) []byte {
	return func(r stream.Request) []byte {
		return fmt.Appendf(nil, `{"method":"%s","params":%s,"id":%d}`, method, venuekit.QuoteAll(r.Channels), r.ID)
	}
}

// answer reads {"result":null,"id":1}, {"code":2,"msg":"..."} or {"error":{"code":4,"msg":"..."},"id":19}.
func answer(frame []byte, f *stream.Frame) {
	fields := venuekit.Fields(frame)
	id, _ := strconv.ParseUint(fields["id"], 10, 64)
	f.Shutdown = fields["e"] == "serverShutdown"
	if nested := fields["error"]; nested != "" {
		fields = venuekit.Fields([]byte(nested))
	}
	if fields["code"] != "" {
		f.Ack = &stream.Ack{ID: id, Err: &feeds.VenueError{Err: feeds.ErrRefused, Code: fields["code"], Message: fields["msg"]}}
	} else if id != 0 {
		f.Ack = &stream.Ack{ID: id}
	}
}

const otherHosts = "Binance's other hosts are wss://data-stream.binance.vision with https://data-api.binance.vision (market data only), " +
	"and wss://stream.binance.us:9443 with https://api.binance.us (Binance.US); " +
	"give a pair as Config.URL and Config.RESTURL (--url and --rest-url)"

// explain reads {"code":-1121,"msg":"Invalid symbol."}.
func explain(status int, body []byte) *feeds.VenueError {
	if status == http.StatusForbidden {
		return &feeds.VenueError{Err: feeds.ErrRateLimited, Message: "blocked by the venue's firewall"}
	}
	if status/100 == 2 && len(body) > 1024 {
		return nil // far too long for an error
	}
	fields := venuekit.Fields(body)
	e := &feeds.VenueError{Code: fields["code"], Message: fields["msg"]}
	if status == http.StatusUnavailableForLegalReasons {
		e.Err, e.Remedy = feeds.ErrRefused, otherHosts
		return e
	}
	switch e.Code {
	case "":
		return nil
	case "-1121":
		e.Err, e.Remedy = feeds.ErrUnknownSymbol, "write it as in BTCUSDT"
	case "-1003":
		e.Err = feeds.ErrRateLimited
	}
	return e
}
