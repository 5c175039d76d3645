package feeds_test

import (
	"encoding/json"
	"math"
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

func TestJSONIsAsTheContractShowsIt(t *testing.T) {
	for _, line := range []string{
		`{"kind":"trade","venue":"spiral","symbol":"BTCUSDT","time":"2026-01-02T03:04:05.000789Z","received":"2026-01-02T03:04:05.0012Z","id":"9001","price":"3725.5","size":"0.02","side":"sell"}`,
		`{"kind":"book","venue":"edgex","symbol":"ETHUSDC","received":"2026-01-02T03:04:06Z","gap":{"cause":"sequence"},"seq":537,"bids":[["2000","2"]],"asks":[["2000.2","0.7"]]}`,
		`{"kind":"ticker","venue":"edgex","symbol":"BTCUSDC","received":"2026-01-02T03:04:07Z","price":"64000.5","mark":"64001.123456789012345678"}`,
		`{"kind":"raw","symbol":"币\u001b[2J\u009b\u202e\"","data":{"a":["\u007f\u0085",1.50]}}`,
	} {
		e, err := feeds.ParseEvent([]byte(line))
		if err != nil {
			t.Fatal(err)
		}
		if got, _ := json.Marshal(e); string(feeds.AppendJSON(nil, e)) != line || string(got) != line {
			t.Errorf("got  %s\nwant %s", feeds.AppendJSON(nil, e), line)
		}
	}
	if got := string(feeds.AppendJSON(nil, feeds.Raw{Data: []byte("{\n\"a\": \"\u009b\"}")})); got != `{"kind":"raw","data":{"a":"\u009b"}}` {
		t.Errorf("a raw frame is not on one safe line: %q", got)
	}
	for _, bad := range []string{``, `[]`, `{"kind":"swap"}`, `{"kind":"trade","price":null}`, `{"kind":"book","bids":[["1"]]}`} {
		if e, err := feeds.ParseEvent([]byte(bad)); err == nil {
			t.Errorf("%s gave %v", bad, e)
		}
	}
}

// fill gives every field a value, so that a new field which the encoder forgets fails the test.
func fill(v reflect.Value) {
	switch value := v.Addr().Interface().(type) {
	case *feeds.Decimal:
		*value = feeds.Dec("-1.25")
	case *time.Time:
		*value = time.Unix(1800000000, 5).UTC()
	case *json.RawMessage:
		*value = []byte(`[1]`)
	case *[]feeds.Level:
		*value = []feeds.Level{{Price: feeds.Dec("1"), Size: feeds.Dec("0")}}
	case **feeds.Gap:
		*value = &feeds.Gap{Cause: feeds.CauseSlowConsumer, Count: 3}
	case *bool:
		*value = true
	default:
		switch {
		case v.CanInt():
			v.SetInt(7)
		case v.CanUint():
			v.SetUint(7)
		case v.Kind() == reflect.String:
			v.SetString("text")
		default:
			for _, field := range v.Fields() {
				fill(field)
			}
		}
	}
}

func TestEveryFieldOfEveryEventSurvivesJSON(t *testing.T) {
	for _, zero := range []feeds.Event{
		feeds.Ticker{}, feeds.Quote{}, feeds.Trade{}, feeds.Book{}, feeds.Delta{}, feeds.Candle{},
		feeds.Funding{}, feeds.Order{}, feeds.Fill{}, feeds.Position{}, feeds.Balance{}, feeds.Raw{},
	} {
		v := reflect.New(reflect.TypeOf(zero)).Elem()
		fill(v)
		want, _ := reflect.TypeAssert[feeds.Event](v)
		if got, err := feeds.ParseEvent(feeds.AppendJSON(nil, want)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v\nwant %+v", got, err, want)
		}
	}
}

func TestTimesAreWrittenAsRFC3339Nano(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for i := range 5000 {
		nanos := random.Int64N(1e9)
		nanos -= nanos % int64(math.Pow10(i%10)) // so that it ends in 0 to 9 zeros
		at := time.Unix(random.Int64N(4e11)-1e11, nanos).In(time.FixedZone("", 3600))
		line := string(feeds.AppendJSON(nil, feeds.Trade{Header: feeds.Header{Time: at}}))
		if want := `"time":"` + at.UTC().Format(time.RFC3339Nano) + `"`; !strings.Contains(line, want) {
			t.Fatalf("got %s, want %s", line, want)
		}
	}
}
