package forepaas_test

import (
	"errors"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/forepaas"
	"github.com/pricewatch/pricewatch/feeds/internal/venuetest"
	"github.com/pricewatch/pricewatch/testserver"
)

func FuzzDecoder(f *testing.F) {
	venuetest.Decoder(f, forepaas.New(forepaas.Config{URL: venuetest.Offline}), feeds.Selector{Kind: feeds.KindRaw, Symbol: "s/1"}, []venuetest.Sample{
		{Frame: `{"anything":[1]}`, Want: `s/1`}, {Frame: `{"anything":`, Want: `broken`},
	})
}

func TestPublicRESTNeedsNoCredentials(t *testing.T) {
	fake := testserver.New(t, testserver.ForePaaS, nil)
	v, ctx := forepaas.New(forepaas.Config{URL: fake.URL}), t.Context()
	venuetest.Got(v.Categories(ctx))(t, `{"id":21,"name":"Weather"}`)
	venuetest.Got(v.Markets(ctx, nil))(t, "/api/market/openapi/market/list")
	venuetest.Got(v.Outcomes(ctx, "7"))(t, "/api/market/openapi/7/outcome")
	venuetest.Got(v.Process(ctx, "7"))(t, "/api/market/query/7/market-process")
	venuetest.Got(v.Activity(ctx, nil))(t, "/api/order/activity/query-market-activity")
	venuetest.Got(v.TopHolders(ctx, []byte("{}")))(t, "/api/market/query/getTopHolders")
	venuetest.RESTErrors(t, fake, "/api/market/openapi/category", `{"code":400,"msg":"x"}`, func() error { _, err := v.Categories(ctx); return err })
}

func TestAnExpiredTokenIsFetchedOnceForAllCallersWithTheRotatedKey(t *testing.T) {
	fake := testserver.New(t, testserver.ForePaaS, &testserver.Options{Rules: testserver.Rules{EchoCredentials: true}})
	v := forepaas.New(forepaas.Config{URL: fake.URL, Credentials: fake})
	for round := 1; round <= 2; round++ {
		var wg sync.WaitGroup
		for range 20 {
			wg.Go(func() { venuetest.Got(v.Do(t.Context(), "GET", "/api/user/positions", nil))(t, "success") })
		}
		if wg.Wait(); fake.Stats().Tokens != round {
			t.Fatalf("%d tokens in round %d", fake.Stats().Tokens, round)
		}
		fake.Inject(testserver.ExpireTokens)
		fake.Rotate()
	}
	fake.SetRules(testserver.Rules{EchoCredentials: true, TokenLifetime: -time.Second})
	if _, err := v.Do(t.Context(), "GET", "/api/user/positions", nil); !errors.Is(err, auth.ErrRefused) || !strings.Contains(err.Error(), "Bearer [redacted]") {
		t.Errorf("a refused token gave %v", err)
	}
}

func TestTheTokenIsFoundInTheUsualPlacesOrByTheCaller(t *testing.T) {
	fake := testserver.New(t, testserver.ForePaaS, nil)
	const jwt = "eyJh.e30.sig"
	for reply, want := range map[string]string{
		`{"data":{"refreshToken":"eyJx.e30.no","accessToken":"` + jwt + `"}}`: jwt, `{"token":"Bearer opaque"}`: "opaque", `{"code":200,"data":"` + jwt + `"}`: jwt,
		`{"code":200,"data":"success"}`: "", `{"token":"a\r\nX-Injected: b"}`: "",
	} {
		fake.SetReply("/api/user/openapi/authorize", http.StatusOK, reply)
		token, err := forepaas.New(forepaas.Config{URL: fake.URL, Credentials: fake}).Token(t.Context())
		if token.Reveal() != want || want == "" && !errors.Is(err, feeds.ErrBadReply) {
			t.Errorf("%s gave %q, %v", reply, token.Reveal(), err)
		}
	}
	own := forepaas.Config{URL: fake.URL, Credentials: fake, FindToken: func(http.Header, []byte) (string, error) { return "mine", nil }}
	if token, err := forepaas.New(own).Token(t.Context()); token.Reveal() != "mine" {
		t.Errorf("got %q, %v", token.Reveal(), err)
	}
}
