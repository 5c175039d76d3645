package stream_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

// transcript is the JSON of events, by kind.
type transcript struct {
	mu     sync.Mutex
	events map[feeds.Kind][]feeds.Event
	wg     sync.WaitGroup
}

func (tr *transcript) add(e feeds.Event) error {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	if tr.events == nil {
		tr.events = map[feeds.Kind][]feeds.Event{}
	}
	tr.events[e.Kind()] = append(tr.events[e.Kind()], e)
	return nil
}

func (tr *transcript) lines(kind feeds.Kind) (lines []string) {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	for _, e := range tr.events[kind] {
		lines = append(lines, string(feeds.AppendJSON(nil, e)))
	}
	return lines
}

func (tr *transcript) flagged(kind feeds.Kind, since time.Time) bool {
	tr.mu.Lock()
	defer tr.mu.Unlock()
	return slices.ContainsFunc(tr.events[kind], func(e feeds.Event) bool { return cause(e) != "" && e.Meta().Received.After(since) })
}

func transcribe[E feeds.EventType](r *rig, tr *transcript, topic feeds.Topic[E]) feeds.Kind {
	sub := subscribe(r, topic, nil)
	tr.wg.Go(func() {
		for e := range sub.C {
			_ = tr.add(e)
		}
	})
	return topic.Kind()
}

func watchVenue(r *rig, tr *transcript) []feeds.Kind {
	switch r.fake.Venue {
	case ts.Oracle:
		return []feeds.Kind{transcribe(r, tr, feeds.Tickers())}
	case ts.Fuze:
		return []feeds.Kind{transcribe(r, tr, feeds.Quotes(r.symbol))}
	case ts.ForePaaS:
		return []feeds.Kind{transcribe(r, tr, feeds.RawFrames("prices/101"))}
	case ts.Binance:
		return []feeds.Kind{transcribe(r, tr, feeds.Trades(r.symbol)), transcribe(r, tr, feeds.Books(r.symbol))}
	default:
		return []feeds.Kind{transcribe(r, tr, feeds.Trades(r.symbol)), transcribe(r, tr, feeds.Deltas(r.symbol)), transcribe(r, tr, feeds.Orders())}
	}
}

// outage is a Drop that loses more trades than edgeX replays, so every kind must get a gap.
const outage ts.Fault = "outage"

// record runs a venue through some faults, and returns the recording and the live events.
func record(t *testing.T, v ts.Venue, name string, connections int, faults ...ts.Fault) (string, *transcript, []feeds.Kind) {
	t.Helper()
	path, live := filepath.Join(t.TempDir(), name), new(transcript)
	recorder, err := stream.CreateRecording(path)
	if err != nil {
		t.Fatal(err)
	}
	r := newRig(t, v, setup{client: stream.Options{Recorder: recorder, Connections: connections}})
	kinds := watchVenue(r, live)
	flow := func() {
		for _, kind := range kinds {
			seen := len(live.lines(kind))
			r.until("events flow", func() bool { r.fake.Step(1); return len(live.lines(kind)) > seen+5 })
		}
	}
	for _, fault := range faults {
		if flow(); fault != outage {
			r.fake.Inject(fault)
			continue
		}
		since := time.Now()
		r.shutOut(func() { r.fake.Step(60) })
		for _, kind := range kinds {
			r.until("the outage is flagged", func() bool { r.fake.Step(1); return live.flagged(kind, since) })
		}
	}
	flow()
	r.must(r.fake.Close())
	r.until("all is read", func() bool {
		s := r.client.Stats()
		return s.Connections == 0 && !slices.ContainsFunc(s.Subscriptions, func(s stream.SubscriptionStats) bool { return s.Backlog > 0 })
	})
	r.must(errors.Join(r.client.Close(), recorder.Close()))
	live.wg.Wait()
	return path, live, kinds
}

func play(ctx context.Context, data []byte, speed float64) (*transcript, error) {
	tr := new(transcript)
	recording, err := stream.OpenRecording(bytes.NewReader(data))
	if err != nil || !slices.Contains(allVenues, ts.Venue(recording.Venue())) {
		return tr, err
	}
	return tr, recording.Play(ctx, describe(ts.Venue(recording.Venue()), "ws://127.0.0.1:1", nil, stream.Network{}), speed, tr.add)
}

func readFile(tb testing.TB, path string) []byte {
	tb.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		tb.Fatal(err)
	}
	return data
}

func TestReplayGivesTheSameEvents(t *testing.T) {
	each(t, allVenues, func(t *testing.T, v ts.Venue) {
		for connections, name := range map[int]string{1: "plain.jsonl", 2: "zipped.jsonl.gz"} {
			path, live, kinds := record(t, v, name, connections, ts.DropOldest, ts.SkipUpdate, ts.Garble, outage, ts.CrossBook)
			data := readFile(t, path)
			replayed, err := play(t.Context(), data, 0)
			if err != nil || data[0] == '{' == strings.HasSuffix(name, ".gz") {
				t.Fatalf("%s: %v", name, err)
			}
			for _, kind := range kinds {
				if got, want := replayed.lines(kind), live.lines(kind); !slices.Equal(got, want) {
					t.Errorf("%s: replayed\n%s\nlive\n%s", name, strings.Join(got, "\n"), strings.Join(want, "\n"))
				}
			}
		}
	})
}

func TestTheFakeServesARecordingToAnUnchangedBot(t *testing.T) {
	received := regexp.MustCompile(`"received":"[^"]*",`)
	each(t, allVenues, func(t *testing.T, v ts.Venue) {
		path, live, kinds := record(t, v, "recording", 1, ts.Drop)
		fake, err := ts.Replay(bytes.NewReader(readFile(t, path)), 0, &ts.Options{Rules: ts.Rules{MessagesPerSecond: -1}})
		if err != nil {
			t.Fatal(err)
		}
		defer fake.Close()
		r, served := newRig(t, v, setup{}), new(transcript)
		r.fake, r.client = fake, stream.New(describe(v, fake.URL, fake, stream.Network{}), &stream.Options{Backoff: reconnect.Policy{Initial: 20 * time.Millisecond}})
		watchVenue(r, served)
		r.must(fake.Played(r.ctx))
		for _, kind := range kinds {
			want := live.lines(kind)
			r.until("all is served", func() bool { return len(served.lines(kind)) >= len(want) })
			if got, want := received.ReplaceAllString(strings.Join(served.lines(kind), "\n"), ""), received.ReplaceAllString(strings.Join(want, "\n"), ""); got != want {
				t.Errorf("got\n%s\nwant\n%s", got, want)
			}
		}
	})
}

// Every released format version must go on playing, so this text never changes.
const recordingV1 = `{"format":"pricewatch-recording","version":1,"venue":"binance"}
{"type":"subscribe","at":"2026-01-02T03:04:05Z","feed":2,"member":1,"channel":"btcusdt@depth@100ms","kind":"book","symbol":"BTCUSDT","depth":1}
{"type":"join","at":"2026-01-02T03:04:05Z","conn":3,"feed":2}
{"type":"up","at":"2026-01-02T03:04:05Z","conn":3,"feed":2}
{"type":"frame","at":"2026-01-02T03:04:06Z","conn":3,"channel":"btcusdt@depth@100ms","data":"{\"stream\":\"btcusdt@depth@100ms\",\"data\":{\"s\":\"BTCUSDT\",\"U\":5,\"u\":7,\"b\":[[\"10\",\"3\"]],\"a\":[]}}"}
{"type":"snapshot","at":"2026-01-02T03:04:07Z","feed":2,"path":"/api/v3/depth?symbol=BTCUSDT&limit=5000","data":"{\"lastUpdateId\":5,\"bids\":[[\"9\",\"1\"]],\"asks\":[[\"11\",\"2\"]]}"}
{"type":"frame","at":"2026-01-02T03:04:08Z","conn":3,"base64":"/w=="}
{"type":"frame","at":"2026-01-02T03:04:15Z","conn":3,"channel":"btcusdt@depth@100ms","data":"{\"stream\":\"btcusdt@depth@100ms\",\"data\":{\"s\":\"BTCUSDT\",\"U\":8,\"u\":8,\"b\":[[\"10\",\"0\"]],\"a\":[]}}"}
{"type":"down","at":"2026-01-02T03:04:15Z","conn":3,"feed":2,"cause":"reconnect"}
{"type":"leave","at":"2026-01-02T03:04:15Z","conn":3,"feed":2}
{"type":"unsubscribe","at":"2026-01-02T03:04:15Z","member":1}
{"type":"end","at":"2026-01-02T03:04:15Z"}
`

func TestFormatVersion1PlaysAtItsRecordedPace(t *testing.T) {
	const head = `{"kind":"book","venue":"binance","symbol":"BTCUSDT","received":"2026-01-02T03:04:`
	want := []string{
		head + `07Z","seq":5,"bids":[["9","1"]],"asks":[["11","2"]]}`,
		head + `06Z","seq":7,"bids":[["10","3"]],"asks":[["11","2"]]}`,
		head + `15Z","gap":{"cause":"undecodable"},"seq":8,"bids":[["9","1"]],"asks":[["11","2"]]}`,
	}
	for speed, takes := range map[float64]time.Duration{0: 0, 1: 10 * time.Second, 4: 2500 * time.Millisecond} {
		synctest.Test(t, func(t *testing.T) {
			started := time.Now()
			tr, err := play(t.Context(), []byte(recordingV1), speed)
			if got := tr.lines(feeds.KindBook); err != nil || !slices.Equal(got, want) || time.Since(started) != takes {
				t.Errorf("speed %v took %v: %v\n%s", speed, time.Since(started), err, strings.Join(got, "\n"))
			}
		})
	}
}

func TestACutRecordingPlaysUpToTheCutAndSaysSo(t *testing.T) {
	t.Parallel()
	for _, name := range []string{"plain", "zipped.gz"} {
		path, live, _ := record(t, ts.Oracle, name, 1, ts.Drop, ts.Drop)
		data, want := readFile(t, path), live.lines(feeds.KindTicker)
		for cut := len(data) / 2; cut < len(data)-100; cut += 97 {
			tr, err := play(t.Context(), data[:cut], 0)
			if got := tr.lines(feeds.KindTicker); !errors.Is(err, stream.ErrTruncated) || len(got) == 0 || !slices.Equal(got, want[:len(got)]) {
				t.Fatalf("%s cut at %d of %d: %d events, %v", name, cut, len(data), len(got), err)
			}
		}
	}
}

func TestAForeignNewerOrDamagedFileIsRefused(t *testing.T) {
	for data, words := range map[string]string{
		"":                  "no header",
		"time,price\n1,2\n": "no header",
		"\x1f\x8bjunk":      "",
		strings.Replace(recordingV1, `"version":1`, `"version":2`, 1):  "upgrade pricewatch",
		strings.Replace(recordingV1, `"type":"up"`, `"type":up`, 1):    "line 4 is damaged",
		strings.Replace(recordingV1, `"type":"join"`, `"type":"x"`, 1): "does not fit",
		recordingV1 + recordingV1:                                      "follows the end",
	} {
		if _, err := play(t.Context(), []byte(data), 0); !errors.Is(err, stream.ErrNotRecording) || !strings.Contains(err.Error(), words) {
			t.Errorf("%.30q gave %v, want %q", data, err, words)
		}
	}
}

type fullDisk struct{ io.Closer }

func (fullDisk) Write([]byte) (int, error) { return 0, syscall.ENOSPC }

func TestAFullDiskIsReportedAndAFileIsNeverOverwritten(t *testing.T) {
	t.Parallel()
	recorder := stream.NewRecorder(fullDisk{io.NopCloser(nil)})
	r := newRig(t, ts.Oracle, setup{client: stream.Options{Recorder: recorder}})
	p := r.probe()
	<-recorder.Failed()
	p.roundTrip(1)
	r.logged("recording failed")
	if !errors.Is(recorder.Close(), syscall.ENOSPC) {
		t.Errorf("Close gave %v", recorder.Close())
	}

	path := filepath.Join(t.TempDir(), "taken")
	r.must(os.WriteFile(path, []byte("mine"), 0o600))
	if _, err := stream.CreateRecording(path); !errors.Is(err, fs.ErrExist) || string(readFile(t, path)) != "mine" {
		t.Errorf("got %v", err)
	}
}

func FuzzRecording(f *testing.F) {
	f.Add([]byte(recordingV1))
	trade := func(conn, id string) string {
		return `{"type":"frame","at":"2026-01-02T03:04:06Z","conn":` + conn + `,"data":"{\"event\":\"trade\",\"data\":{\"id\":` + id + `,\"symbol\":\"A\",\"price\":1,\"quantity\":1}}"}` + "\n"
	}
	entry := func(fields string) string { return `{"at":"2026-01-02T03:04:05Z","feed":2,"type":` + fields + "}\n" }
	f.Add([]byte(`{"format":"pricewatch-recording","version":1,"venue":"spiral"}` + "\n" + entry(`"subscribe","member":1,"kind":"trade","symbol":"A"`) +
		entry(`"join","conn":3`) + entry(`"up","conn":3`) + entry(`"join","conn":4`) + entry(`"up","conn":4`) + trade("4", "2") + trade("3", "1") +
		entry(`"cover","conn":4,"other":3`) + entry(`"expire","kind":"trade"`) + entry(`"down","conn":3,"cause":"reconnect"`) + entry(`"leave","conn":3`) + trade("4", "3")))
	f.Fuzz(func(t *testing.T, data []byte) {
		tr, err := play(t.Context(), data, 0)
		if err != nil && !errors.Is(err, stream.ErrNotRecording) && !errors.Is(err, stream.ErrTruncated) {
			t.Errorf("untyped error: %v", err)
		}
		for _, e := range tr.events[feeds.KindBook] {
			if book, _ := e.(feeds.Book); len(book.Bids) > 0 && len(book.Asks) > 0 && book.Bids[0].Price.Cmp(book.Asks[0].Price) >= 0 {
				t.Errorf("crossed: %+v", book)
			}
		}
	})
}
