package fuze_test

import (
	"errors"
	"net/http"
	"testing"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/fuze"
	"github.com/pricewatch/pricewatch/feeds/internal/venuetest"
	"github.com/pricewatch/pricewatch/stream"
	"github.com/pricewatch/pricewatch/testserver"
)

const quoteFrame = `{"method":"quote_request","response":{"code":200,"data":{"symbol":"ETH_AED","buyPrice":1,"sellPrice":2}}}`

func offline() *fuze.Venue { return fuze.New(fuze.Config{URL: venuetest.Offline}) }

func statistics(assets string) string {
	return `{"method":"market_data_request","response":{"code":200,"data":{"data":[` + assets + `]}}}`
}

func TestAMissingOrImpossiblePriceIsUnreadable(t *testing.T) {
	set, renamed := venuetest.Set, venuetest.Renamed
	venuetest.Spoil(t, venuetest.Route(t, offline(), feeds.KindQuote, "ETH_AED"), quoteFrame,
		renamed("buyPrice"), set("buyPrice", "0"), set("sellPrice", "0"), set("buyPrice", "-1"), set("sellPrice", "-1"))
	venuetest.Spoil(t, venuetest.Route(t, offline(), feeds.KindTicker, ""),
		statistics(`{"asset":"A","policies":{"CURRENT_PRICE":1,"LOW_24HR":1}},{"asset":"B","policies":{"CURRENT_PRICE":2}}`),
		renamed("CURRENT_PRICE"), renamed("policies"), [2]string{`"data":[`, `"renamed":[`}, set("CURRENT_PRICE", "-1"), set("LOW_24HR", "-1"))
}

func TestAnAssetThatNeverTradedIsSkipped(t *testing.T) {
	venuetest.Check(t, venuetest.Route(t, offline(), feeds.KindTicker, ""), []venuetest.Sample{
		{Frame: statistics(``), Want: `market_data_request`},
		{Frame: statistics(`{"asset":"A","policies":{"CURRENT_PRICE":0}},{"asset":"B"}`), Want: `market_data_request`},
	})
}

func TestTickerReturnsNoPriceThatIsNotReal(t *testing.T) {
	fake := testserver.New(t, testserver.Fuze, nil)
	v := fuze.New(fuze.Config{URL: fake.URL, Credentials: fake})
	for value, want := range map[string]error{"0": feeds.ErrUnavailable, "-1": feeds.ErrBadReply} {
		fake.SetReply("/api/v1/price/current/ETH_AED", http.StatusOK, `{"code":200,"data":{"value":`+value+`}}`)
		if _, err := v.Ticker(t.Context(), "ETH_AED"); !errors.Is(err, want) {
			t.Errorf("%s gave %v, want %v", value, err, want)
		}
	}
}

func TestOnlyARefusedLoginKeepsItsClassInMidStream(t *testing.T) {
	for code, want := range map[string]error{"401": auth.ErrRefused, "404": feeds.ErrUnavailable} {
		decode := venuetest.Route(t, offline(), feeds.KindQuote, "ETH_AED").Endpoint.NewDecoder()
		var frame stream.Frame
		if err := decode([]byte(quoteFrame), &frame); err != nil {
			t.Fatal(err)
		}
		frame = stream.Frame{}
		err := decode([]byte(`{"method":"quote_request","response":{"code":`+code+`,"error":"x","data":null}}`), &frame)
		if err != nil || frame.Ack == nil || !errors.Is(frame.Ack.Err, want) {
			t.Errorf("code %s gave %+v and %v, want %v", code, frame.Ack, err, want)
		}
	}
}
