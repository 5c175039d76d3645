// Package render writes events as text and as CSV. Both start from an event's
// JSON, so that every format shows the same fields under the same names.
package render

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/internal/scan"
	"github.com/pricewatch/pricewatch/internal/text"
)

// fields calls visit with each member of an event, as printable text.
func fields(event []byte, visit func(name, value string)) {
	var s scan.Scanner
	s.Reset(event)
	for more := s.Object(); more; more = s.Member() {
		switch name := string(s.Key); {
		case name == "gap":
			for more := s.Object(); more; more = s.Member() {
				visit(map[string]string{"cause": "gap", "count": "gap_count"}[string(s.Key)], string(s.Scalar()))
			}
		case name != "data" && s.Peek() == '"':
			visit(name, text.Printable(string(s.Bytes())))
		default:
			visit(name, string(s.Value()))
		}
	}
}

var levelText = strings.NewReplacer(`[["`, "", `"]]`, "", `","`, "x", `"],["`, ",")

// Text appends one line for people: the receive time, venue, kind and symbol, and then name=value.
func Text(dst, event []byte) []byte {
	head := map[string]string{"received": "", "venue": "", "kind": "", "symbol": ""}
	var tail strings.Builder
	fields(event, func(name, value string) {
		switch _, isHead := head[name]; {
		case isHead:
			head[name] = value
			return
		case name == "time":
			return
		case name == "bids", name == "asks":
			value = levelText.Replace(value)
		case name != "data" && strings.ContainsAny(value, ` "=`):
			value = strconv.Quote(value)
		}
		tail.WriteString(" " + name + "=" + value)
	})
	received, _ := time.Parse(time.RFC3339Nano, head["received"])
	dst = received.Local().AppendFormat(dst, "15:04:05.000")
	for _, column := range []string{head["venue"], head["kind"], head["symbol"]} {
		dst = append(append(append(dst, ' '), column...), "        "[min(len(column), 8):]...)
	}
	return append(append(dst, tail.String()...), '\n')
}

// columns is the same for every topic, and only ever grows at its end.
var columns = strings.Fields(`kind venue symbol time received gap gap_count id price size side seq bid bid_size ask ask_size
	bids asks snapshot prev open high low close volume quote_volume change_percent currency mark index open_interest funding_rate
	start interval trades closed rate predicted_rate funding_time client_id order_id status type filled average_price fee maker
	value funding_fee total available locked data`)

// words are the columns that hold a venue's own text, and so could hold a formula.
var words = strings.Fields("venue symbol id currency client_id order_id status type data")

// CSVHeader is the first line of CSV output.
func CSVHeader() string { return strings.Join(columns, ",") + "\n" }

// CSV appends one row. Text that a spreadsheet would run as a formula gets a ' before it.
func CSV(dst, event []byte) []byte {
	cells := make([]string, len(columns))
	fields(event, func(name, value string) {
		if trimmed := strings.TrimSpace(value); trimmed != "" && slices.Contains(words, name) && strings.ContainsRune("=+-@＝＋－＠", []rune(trimmed)[0]) {
			value = "'" + value
		}
		// A semicolon is the separator in many locales.
		if strings.ContainsAny(value, `,;"`) {
			value = `"` + strings.ReplaceAll(value, `"`, `""`) + `"`
		}
		if i := slices.Index(columns, name); i >= 0 {
			cells[i] = value
		}
	})
	return append(append(dst, strings.Join(cells, ",")...), '\n')
}
