package feeds

import (
	"encoding/json"
	"fmt"
	"time"
)

const maxEventJSON = 128 << 20

var parsers = map[Kind]func([]byte) (Event, error){
	KindTicker: parseAs[Ticker], KindQuote: parseAs[Quote], KindTrade: parseAs[Trade],
	KindBook: parseAs[Book], KindDelta: parseAs[Delta], KindCandle: parseAs[Candle],
	KindFunding: parseAs[Funding], KindOrder: parseAs[Order], KindFill: parseAs[Fill],
	KindPosition: parseAs[Position], KindBalance: parseAs[Balance], KindRaw: parseAs[Raw],
}

// ParseEvent reads what AppendJSON wrote, up to 128 MiB, and returns a value
// such as a Trade. Where the kind is known, json.Unmarshal works too.
func ParseEvent(data []byte) (Event, error) {
	if len(data) > maxEventJSON {
		return nil, fmt.Errorf("feeds: event is %w of 128 MiB", ErrTooLarge)
	}
	var head struct {
		Kind Kind `json:"kind"`
	}
	if err := json.Unmarshal(data, &head); err != nil {
		return nil, fmt.Errorf("feeds: not an event: %w", err)
	}
	parse, ok := parsers[head.Kind]
	if !ok {
		return nil, fmt.Errorf("feeds: unknown event kind %.40q; a newer pricewatch may have written it", head.Kind)
	}
	return parse(data)
}

func parseAs[E EventType](data []byte) (Event, error) {
	var e E
	if err := json.Unmarshal(data, &e); err != nil {
		return nil, fmt.Errorf("feeds: malformed %s: %w", e.Kind(), err)
	}
	return e, nil
}

// UnmarshalJSON reads ["price","size"].
func (l *Level) UnmarshalJSON(data []byte) error {
	var pair []Decimal
	if err := json.Unmarshal(data, &pair); err != nil {
		return err
	}
	if len(pair) != 2 {
		return fmt.Errorf("feeds: a level has a price and a size, not %d values", len(pair))
	}
	l.Price, l.Size = pair[0], pair[1]
	return nil
}

// UnmarshalJSON reads what MarshalJSON wrote.
func (e *Candle) UnmarshalJSON(data []byte) error {
	type fields Candle // without this method
	wire := struct {
		*fields
		Interval string `json:"interval"`
	}{(*fields)(e), "0s"}
	err := json.Unmarshal(data, &wire)
	if err == nil {
		e.Interval, err = time.ParseDuration(wire.Interval)
	}
	return err
}
