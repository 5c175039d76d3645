package render_test

import (
	"encoding/csv"
	"strings"
	"testing"

	"github.com/pricewatch/pricewatch/cmd/pricewatch/internal/render"
	"github.com/pricewatch/pricewatch/feeds"
)

var hostile = feeds.AppendJSON(nil, feeds.Order{
	Header: feeds.Header{Venue: "v", Symbol: `=HYPERLINK("x")`, Gap: &feeds.Gap{Cause: feeds.CauseSlowConsumer, Count: 2}},
	ID:     " @a", ClientID: "a;=b", Status: "\x1b[2J\n\u009b", Price: feeds.Some(feeds.Dec("-1.5")),
})

func TestCSVIsSafeInASpreadsheet(t *testing.T) {
	row := string(render.CSV(nil, hostile))
	records, err := csv.NewReader(strings.NewReader(render.CSVHeader() + row)).ReadAll()
	if err != nil || !strings.Contains(row, `"a;=b"`) {
		t.Fatalf("%v: %s", err, row)
	}
	want := map[string]string{
		"kind": "order", "venue": "v", "symbol": `'=HYPERLINK("x")`, "gap": "slow_consumer", "gap_count": "2",
		"id": "' @a", "client_id": "a;=b", "status": `\x1b[2J\n\u009b`, "price": "-1.5",
	}
	for i, name := range records[0] {
		if records[1][i] != want[name] {
			t.Errorf("%s is %q, want %q", name, records[1][i], want[name])
		}
	}
}

func TestTextIsOneLineWithNoControlCharacter(t *testing.T) {
	const want = ` v        order    =HYPERLINK("x") gap=slow_consumer gap_count=2 id=" @a" client_id="a;=b" status=\x1b[2J\n\u009b price=-1.5` + "\n"
	if got := string(render.Text(nil, hostile)); !strings.HasSuffix(got, want) {
		t.Errorf("got %q", got)
	}
}
