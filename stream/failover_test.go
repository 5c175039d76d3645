package stream_test

import (
	"fmt"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// scripted writes the recording of Oracle connections that take these steps, a
// millisecond apart. So a test decides the order in which the client sees them.
func scripted(t *testing.T, topic feeds.Selector, script string) []byte {
	t.Helper()
	out, at := []byte(`{"format":"pricewatch-recording","version":1,"venue":"oracle"}`+"\n"), time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)
	write := func(entry, fields string) {
		at = at.Add(time.Millisecond)
		out = fmt.Appendf(out, `{"type":%q,"at":%q,"feed":9,%s}`+"\n", entry, at.Format(time.RFC3339Nano), fields)
	}
	kind := fmt.Sprintf(`"kind":%q`, topic.Kind)
	write("subscribe", fmt.Sprintf(`"member":1,%s,"symbol":%q`, kind, topic.Symbol))
	for step := range strings.SplitSeq(script, ", ") {
		words := strings.Fields(step)
		conn := `"conn":` + words[0]
		switch words[1] {
		case "joins":
			write("join", conn)
		case "acks":
			write("up", conn)
		case "opens":
			write("join", conn)
			write("up", conn)
		case "brings":
			for _, price := range words[2:] {
				write("frame", fmt.Sprintf(`%s,"data":%q`, conn, `{"type":"price_update","data":{"symbol":"A","price":`+price+`}}`))
			}
		case "garbles":
			write("frame", conn+`,"data":"{"`)
		case "vouches-for":
			write("cover", `"conn":`+words[2]+`,"other":`+words[0])
		case "overtakes":
			write("expire", kind)
		case "dies":
			write("down", conn+`,"cause":"reconnect"`)
			write("leave", conn)
		default:
			t.Fatalf("unknown step %q", step)
		}
	}
	write("end", `"member":0`)
	return out
}

var priceIn = regexp.MustCompile(`"price":"?(\d+)`)

// outcome plays a script, and lists the prices delivered, each after the cause of its gap.
func outcome(t *testing.T, topic feeds.Selector, script string) string {
	t.Helper()
	tr, err := play(t.Context(), scripted(t, topic, script), 0)
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for i, line := range tr.lines(topic.Kind) {
		if gap := cause(tr.events[topic.Kind][i]); gap != "" {
			got = append(got, string(gap))
		}
		if price := priceIn.FindStringSubmatch(line); price != nil {
			got = append(got, price[1])
		}
	}
	return strings.Join(got, " ")
}

func TestConnectionsWithTheirOwnTimersTakeTurnsWithNoGap(t *testing.T) {
	const script = "1 opens, 2 opens, 1 vouches-for 2, 1 brings 10, 2 brings 11, 2 overtakes, 1 brings 12, 1 overtakes, 2 brings 13, 2 overtakes"
	if got := outcome(t, feeds.Selector{Kind: feeds.KindTicker}, script); got != "10 11 12 13" {
		t.Errorf("got %q", got)
	}
}

func TestAStandbyThatHoldsTooMuchSkipsToTheLatestStateOrFlagsTheRest(t *testing.T) {
	const window = 8192
	script := "1 opens, 1 brings 10, 2 opens, 1 vouches-for 2, 2 brings 11" + strings.Repeat(" 12", window) + " 13, 1 dies"
	if got := outcome(t, feeds.Selector{Kind: feeds.KindTicker}, script); !regexp.MustCompile(`^10( 12)* 13$`).MatchString(got) {
		t.Errorf("tickers: got %.60q", got)
	}
	if got := outcome(t, feeds.Selector{Kind: feeds.KindRaw, Symbol: "prices"}, script); got != "10 reconnect 12 13" {
		t.Errorf("raw frames: got %.60q", got)
	}
}

func TestEventsWithNoIdentityFailOverWithNoGapOnlyOnProof(t *testing.T) {
	for name, c := range map[string]struct{ script, want string }{
		"a pong and a shared frame": {"2 opens, 1 vouches-for 2, 1 brings 11, 2 brings 11 12 13, 1 dies", "11 12 13"},
		"a pong after the frame":    {"2 opens, 1 brings 11, 2 brings 11 12, 1 vouches-for 2, 1 dies", "11 12"},
		"a pong alone":              {"2 opens, 1 vouches-for 2, 2 brings 11 12, 1 dies", "11 12"},
		"a death that is seen late": {"2 opens, 2 brings 15, 1 dies, 2 brings 16", "reconnect 15 16"},
		"a leader that went quiet":  {"2 opens, 1 vouches-for 2, 2 brings 15, 2 overtakes", "silence 15"},
		"a price that came back":    {"2 opens, 1 brings 11, 2 brings 11 15, 1 dies", "11 reconnect 15"},
		"the same, across an outage": {
			"2 joins, 1 brings 11, 1 dies, 2 acks, 2 brings 11 15", "11 reconnect 15",
		},
		"a frame broken on one": {
			"2 opens, 1 vouches-for 2, 1 brings 11, 2 brings 11, 1 garbles, 2 brings 12", "11 12",
		},
		"a frame broken on both, between equal prices": {
			"2 opens, 1 vouches-for 2, 2 garbles, 2 brings 11, 1 brings 11, 1 garbles, 1 brings 12, 2 brings 12", "11 undecodable 12",
		},
		"a pong from one that is itself unproven": {
			"2 opens, 1 brings 11, 2 brings 11, 3 opens, 2 vouches-for 3, 2 dies, 1 dies, 3 brings 15", "11 reconnect 15",
		},
		"the proven one of three": {
			"2 opens, 3 opens, 1 vouches-for 3, 1 brings 11, 2 brings 11, 3 brings 11 12, 1 dies", "11 12",
		},
	} {
		for _, topic := range []feeds.Selector{{Kind: feeds.KindTicker}, {Kind: feeds.KindRaw, Symbol: "prices"}} {
			if got, want := outcome(t, topic, "1 opens, 1 brings 10, "+c.script), "10 "+c.want; got != want {
				t.Errorf("%s, %s: got %q, want %q", name, topic.Kind, got, want)
			}
		}
	}
}
