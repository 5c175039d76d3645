package relay

import (
	"fmt"
	"reflect"
	"strings"

	"github.com/pricewatch/pricewatch/feeds"
)

// subject returns pricewatch.<venue>.<kind>.<symbol>.
func subject(e feeds.Event) string {
	return "pricewatch." + escape(e.Meta().Venue) + "." + string(e.Kind()) + "." + escape(e.Meta().Symbol)
}

// escape writes each byte but letters, digits, - and _ as %XX, and no text as a lone %.
func escape(s string) string {
	if s == "" {
		return "%"
	}
	var b strings.Builder
	for _, c := range []byte(s) {
		if c-'0' <= 9 || c|0x20-'a' < 26 || c == '-' || c == '_' {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, "%%%02X", c)
		}
	}
	return b.String()
}

// identity returns what every relay calls an event, or "". A snapshot shares
// the id of the change that leads to it, so that it cannot set a consumer back.
func identity(e feeds.Event) string {
	switch e := e.(type) {
	case feeds.Trade:
		return e.ID
	case feeds.Fill:
		return e.ID
	case feeds.Delta:
		return fmt.Sprint(e.Seq)
	case feeds.Book:
		return fmt.Sprintf("%d-%d-%d", e.Seq, len(e.Bids), len(e.Asks))
	case feeds.Quote:
		if e.Seq != 0 {
			return fmt.Sprint(e.Seq)
		}
	}
	return ""
}

// withGap returns e with a gap added to any that it has.
func withGap(e feeds.Event, gap feeds.Gap) feeds.Event {
	changed := reflect.New(reflect.TypeOf(e)).Elem()
	changed.Set(reflect.ValueOf(e))
	changed.FieldByName("Gap").Set(reflect.ValueOf(new(addGap(gap, e.Meta().Gap))))
	result, _ := reflect.TypeAssert[feeds.Event](changed)
	return result
}

func addGap(sum feeds.Gap, gap *feeds.Gap) feeds.Gap {
	if gap != nil {
		if sum.Count += gap.Count; sum.Cause == "" || sum.Cause == feeds.CauseSlowConsumer {
			sum.Cause = gap.Cause
		}
	}
	return sum
}
