package feeds

import (
	"bytes"
	"encoding/json"
	"strconv"
	"time"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/pricewatch/pricewatch/internal/fixed"
)

// AppendJSON appends an event as the one-line JSON object that the command line
// prints and ParseEvent reads. Decimals are strings, times are in UTC, and what
// the venue did not send is left out. Control characters are escaped.
func AppendJSON[E Event](dst []byte, event E) []byte {
	return append(event.encode(dst), '}')
}

// encoder appends the members of a JSON object. Its methods skip absent values.
type encoder []byte

func (w encoder) key(name string) encoder {
	return append(append(append(w, `,"`...), name...), `":`...)
}

func (w encoder) header(kind Kind, h *Header) encoder {
	w = append(append(append(w, `{"kind":"`...), kind...), '"')
	w = w.text("venue", h.Venue).text("symbol", h.Symbol).time("time", h.Time).time("received", h.Received)
	if h.Gap != nil {
		w = append(w, `,"gap":{"cause":`...)
		w = append(w.quote(string(h.Gap.Cause)).uint("count", h.Gap.Count), '}')
	}
	return w
}

func (w encoder) text(name, value string) encoder {
	if value == "" {
		return w
	}
	return w.key(name).quote(value)
}

func (w encoder) quote(s string) encoder {
	w = append(w, '"')
	plain := 0
	for plain < len(s) && s[plain] >= ' ' && s[plain] <= '~' && s[plain] != '"' && s[plain] != '\\' {
		plain++
	}
	w = append(w, s[:plain]...)
	for _, r := range s[plain:] {
		if r == '"' || r == '\\' {
			w = append(w, '\\')
		}
		w = w.rune(r)
	}
	return append(w, '"')
}

// rune appends r, escaped unless a terminal would simply show it.
func (w encoder) rune(r rune) encoder {
	if unicode.IsGraphic(r) {
		return utf8.AppendRune(w, r)
	}
	const hex = "0123456789abcdef"
	for _, u := range utf16.AppendRune(nil, r) {
		w = append(w, '\\', 'u', hex[u>>12], hex[u>>8&15], hex[u>>4&15], hex[u&15])
	}
	return w
}

func (w encoder) time(name string, t time.Time) encoder {
	if t.IsZero() {
		return w
	}
	w, t = append(w.key(name), '"'), t.UTC()
	year, month, day := t.Date()
	if year < 0 || year > 9999 {
		return append(t.AppendFormat(w, time.RFC3339Nano), '"')
	}
	// The same text by hand, since AppendFormat would be half of the cost of a trade.
	hour, minute, second := t.Clock()
	text, n := [...]byte{4: '-', 7: '-', 10: 'T', 13: ':', 16: ':', 19: '.', 29: 0}, uint32(t.Nanosecond())
	put := func(i int, n uint32) { text[i], text[i+1] = '0'+byte(n/10), '0'+byte(n%10) }
	put(0, uint32(year/100))
	put(2, uint32(year%100))
	put(5, uint32(month))
	put(8, uint32(day))
	put(11, uint32(hour))
	put(14, uint32(minute))
	put(17, uint32(second))
	put(20, n/1e7)
	put(22, n/1e5%100)
	put(24, n/1e3%100)
	put(26, n/10%100)
	put(28, n%10*10)
	end := len(text)
	for text[end-1] == '0' {
		end--
	}
	if n == 0 {
		end--
	}
	return append(append(w, text[:end]...), 'Z', '"')
}

func (w encoder) uint(name string, n uint64) encoder {
	if n == 0 {
		return w
	}
	return strconv.AppendUint(w.key(name), n, 10)
}

func (w encoder) number(d Decimal) encoder {
	return append(fixed.Value(d).Append(append(w, '"')), '"')
}

func (w encoder) decimal(name string, d Decimal) encoder { return w.key(name).number(d) }

func (w encoder) optional(name string, d Optional[Decimal]) encoder {
	if !d.Valid {
		return w
	}
	return w.decimal(name, d.Value)
}

func (w encoder) flag(name string, b Optional[bool]) encoder {
	if !b.Valid {
		return w
	}
	return strconv.AppendBool(w.key(name), b.Value)
}

func (w encoder) level(l Level) encoder {
	w = append(append(w, '[').number(l.Price), ',')
	return append(w.number(l.Size), ']')
}

func (w encoder) levels(name string, levels []Level) encoder {
	w = append(w.key(name), '[')
	for i, l := range levels {
		if i > 0 {
			w = append(w, ',')
		}
		w = w.level(l)
	}
	return append(w, ']')
}

func (w encoder) sides(seq uint64, bids, asks []Level) encoder {
	w = strconv.AppendUint(w.key("seq"), seq, 10)
	return w.levels("bids", bids).levels("asks", asks)
}

func (e Ticker) encode(w encoder) encoder {
	return w.header(KindTicker, &e.Header).decimal("price", e.Price).text("currency", e.Currency).
		optional("open", e.Open).optional("high", e.High).optional("low", e.Low).
		optional("volume", e.Volume).optional("quote_volume", e.QuoteVolume).optional("change_percent", e.ChangePercent).
		optional("bid", e.Bid).optional("ask", e.Ask).optional("mark", e.Mark).optional("index", e.Index).
		optional("open_interest", e.OpenInterest).optional("funding_rate", e.FundingRate)
}

func (e Quote) encode(w encoder) encoder {
	return w.header(KindQuote, &e.Header).uint("seq", e.Seq).
		optional("bid", e.Bid).optional("bid_size", e.BidSize).optional("ask", e.Ask).optional("ask_size", e.AskSize)
}

func (e Trade) encode(w encoder) encoder {
	return w.header(KindTrade, &e.Header).text("id", e.ID).
		decimal("price", e.Price).decimal("size", e.Size).text("side", string(e.Side))
}

func (e Book) encode(w encoder) encoder {
	return w.header(KindBook, &e.Header).sides(e.Seq, e.Bids, e.Asks)
}

func (e Delta) encode(w encoder) encoder {
	return w.header(KindDelta, &e.Header).flag("snapshot", Optional[bool]{true, e.Snapshot}).
		uint("prev", e.Prev).sides(e.Seq, e.Bids, e.Asks)
}

func (e Candle) encode(w encoder) encoder {
	w = w.header(KindCandle, &e.Header).time("start", e.Start).text("interval", e.Interval.String()).
		decimal("open", e.Open).decimal("high", e.High).decimal("low", e.Low).decimal("close", e.Close).
		optional("volume", e.Volume).optional("quote_volume", e.QuoteVolume)
	if e.Trades.Valid {
		w = strconv.AppendInt(w.key("trades"), e.Trades.Value, 10)
	}
	return w.flag("closed", e.Closed)
}

func (e Funding) encode(w encoder) encoder {
	return w.header(KindFunding, &e.Header).decimal("rate", e.Rate).optional("predicted_rate", e.PredictedRate).
		time("funding_time", e.FundingTime).optional("mark", e.Mark).optional("index", e.Index)
}

func (e Order) encode(w encoder) encoder {
	return w.header(KindOrder, &e.Header).text("id", e.ID).text("client_id", e.ClientID).
		text("status", e.Status).text("type", e.Type).text("side", string(e.Side)).
		optional("price", e.Price).optional("size", e.Size).optional("filled", e.Filled).optional("average_price", e.AveragePrice)
}

func (e Fill) encode(w encoder) encoder {
	return w.header(KindFill, &e.Header).text("id", e.ID).text("order_id", e.OrderID).
		decimal("price", e.Price).decimal("size", e.Size).text("side", string(e.Side)).
		optional("fee", e.Fee).flag("maker", e.Maker)
}

func (e Position) encode(w encoder) encoder {
	return w.header(KindPosition, &e.Header).
		optional("size", e.Size).optional("value", e.Value).optional("funding_fee", e.FundingFee)
}

func (e Balance) encode(w encoder) encoder {
	return w.header(KindBalance, &e.Header).
		optional("total", e.Total).optional("available", e.Available).optional("locked", e.Locked)
}

func (e Raw) encode(w encoder) encoder {
	w = w.header(KindRaw, &e.Header).key("data")
	var compact bytes.Buffer
	if json.Compact(&compact, e.Data) != nil {
		return w.quote(string(e.Data))
	}
	// Compact JSON has unprintable characters inside strings only, where an escape means the same.
	for _, r := range compact.String() {
		w = w.rune(r)
	}
	return w
}

// MarshalJSON writes ["price","size"].
func (l Level) MarshalJSON() ([]byte, error) { return encoder(nil).level(l), nil }

// MarshalJSON writes what AppendJSON does.
func (e Ticker) MarshalJSON() ([]byte, error) { return AppendJSON(nil, e), nil }

// MarshalJSON writes what AppendJSON does.
func (e Quote) MarshalJSON() ([]byte, error) { return AppendJSON(nil, e), nil }

// MarshalJSON writes what AppendJSON does.
func (e Trade) MarshalJSON() ([]byte, error) { return AppendJSON(nil, e), nil }

// MarshalJSON writes what AppendJSON does.
func (e Book) MarshalJSON() ([]byte, error) { return AppendJSON(nil, e), nil }

// MarshalJSON writes what AppendJSON does.
func (e Delta) MarshalJSON() ([]byte, error) { return AppendJSON(nil, e), nil }

// MarshalJSON writes what AppendJSON does.
func (e Candle) MarshalJSON() ([]byte, error) { return AppendJSON(nil, e), nil }

// MarshalJSON writes what AppendJSON does.
func (e Funding) MarshalJSON() ([]byte, error) { return AppendJSON(nil, e), nil }

// MarshalJSON writes what AppendJSON does.
func (e Order) MarshalJSON() ([]byte, error) { return AppendJSON(nil, e), nil }

// MarshalJSON writes what AppendJSON does.
func (e Fill) MarshalJSON() ([]byte, error) { return AppendJSON(nil, e), nil }

// MarshalJSON writes what AppendJSON does.
func (e Position) MarshalJSON() ([]byte, error) { return AppendJSON(nil, e), nil }

// MarshalJSON writes what AppendJSON does.
func (e Balance) MarshalJSON() ([]byte, error) { return AppendJSON(nil, e), nil }

// MarshalJSON writes what AppendJSON does.
func (e Raw) MarshalJSON() ([]byte, error) { return AppendJSON(nil, e), nil }
