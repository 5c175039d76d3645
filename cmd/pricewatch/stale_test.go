package main

import (
	"io"
	"net/http"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	ts "github.com/pricewatch/pricewatch/testserver"
)

// get fetches a page from the address of --metrics.
func (p *process) get(path string) (status int, body string) {
	p.Helper()
	base := regexp.MustCompile(`url=(http://[\d.:]+)/metrics`)
	p.until(func() bool { return base.MatchString(p.stderr.String()) })
	req, err := http.NewRequestWithContext(p.ctx, http.MethodGet, base.FindStringSubmatch(p.stderr.String())[1]+path, nil)
	p.must(err)
	resp, err := http.DefaultClient.Do(req)
	p.must(err)
	defer resp.Body.Close()
	page, err := io.ReadAll(resp.Body)
	p.must(err)
	return resp.StatusCode, string(page)
}

func (p *process) logs(pattern string) {
	p.Helper()
	p.until(func() bool { return regexp.MustCompile(pattern).MatchString(p.stderr.String()) })
}

func (p *process) unhealthy(text string) {
	p.Helper()
	status, body := p.get("/healthz")
	if status != http.StatusServiceUnavailable || !strings.Contains(body, text) {
		p.Errorf("/healthz gave %d %q, want 503 and %q", status, body, text)
	}
}

func (p *process) lag() time.Duration {
	p.Helper()
	_, page := p.get("/metrics")
	gauge := regexp.MustCompile(`pricewatch_subscription_lag_seconds gauge\n\w+\{topic="trades:BTCUSDT",venue="binance"\} (\S+)`).FindStringSubmatch(page)
	if gauge == nil {
		p.Fatalf("no lag in:\n%s", page)
	}
	seconds, err := strconv.ParseFloat(gauge[1], 64)
	p.must(err)
	return time.Duration(seconds * float64(time.Second))
}

func agedTrade(id string, age time.Duration) feeds.Trade {
	header := feeds.Header{Symbol: "BTCUSDT", Time: time.Now().Add(-age)}
	return feeds.Trade{Header: header, ID: id, Price: feeds.Dec("5"), Size: feeds.Dec("1"), Side: feeds.Buy}
}

func TestLateDataShowsInTheLagGaugeTheLogAndHealth(t *testing.T) {
	t.Parallel()
	fake := ts.New(t, ts.Binance, nil)
	p := start(t, with(fake, "watch binance trades:BTCUSDT --metrics 127.0.0.1:0")...)
	p.subscribed(fake, 1)
	p.must(fake.Push(agedTrade("1", 5*time.Minute)))
	p.line()
	if lag := p.lag(); (lag - 5*time.Minute).Abs() > time.Minute {
		t.Errorf("the lag is %v, want about 5 minutes", lag)
	}
	p.logs(`WRN data is late .*btcusdt`)
	p.unhealthy("BTCUSDT: its data is")

	p.must(fake.Push(agedTrade("2", 0)))
	p.line()
	if lag := p.lag(); lag > time.Minute {
		t.Errorf("the lag is %v, want about none", lag)
	}
}

func TestDoctorFailsOnLateData(t *testing.T) {
	t.Parallel()
	fake := ts.New(t, ts.Binance, nil)
	p := start(t, with(fake, "doctor binance trades:BTCUSDT")...)
	p.subscribed(fake, 1)
	p.must(fake.Push(agedTrade("1", 5*time.Minute)))
	p.exits(exitFailed, `FAIL +data .*BTCUSDT: its data is \S+ behind the venue's clock`)
}

func TestAHaltedSymbolOfServeShowsInWatchAndDoctor(t *testing.T) {
	t.Parallel()
	server := start(t, "serve", "binance", "--listen", "127.0.0.1:0", "--interval", "20ms", "--halted", "ETHUSDT")
	url := server.line()
	start(t, "doctor", "binance", "book:ETHUSDT", "--url", url).exits(exitFailed, `FAIL +data .*ETHUSDT: not trading.*BREAK`)
	start(t, "doctor", "binance", "book:BTCUSDT", "--url", url).exits(exitDone, `ok +data`)

	p := start(t, "watch", "binance", "trades:BTCUSDT,ETHUSDT", "--metrics", "127.0.0.1:0", "--url", url)
	p.logs(`WRN symbol is not trading .*ethusdt.*BREAK`)
	p.unhealthy("ETHUSDT: not trading")
	p.must(p.cmd.Process.Signal(os.Interrupt))
	if trades := p.exits(exitDone, `"symbol":"BTCUSDT"`); strings.Contains(trades, "ETHUSDT") {
		t.Errorf("the halted symbol traded:\n%.2000s", trades)
	}
}
