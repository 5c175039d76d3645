package screen_test

import (
	"errors"
	"regexp"
	"strings"
	"testing"
	"time"

	"charm.land/lipgloss/v2"

	"github.com/pricewatch/pricewatch/cmd/pricewatch/internal/screen"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
)

var colour = regexp.MustCompile("\x1b\\[[0-9;]*m")

func TestAStalePriceLooksStaleAtAnySize(t *testing.T) {
	var board screen.Board
	now, state := time.Now(), stream.State{Live: true}
	feed := board.Add("v book:A,B")
	feed.Follow(func() stream.State { return state })
	feed.FollowSymbols(func(symbol string) stream.State { return stream.State{Live: symbol != "A"} })
	for i, symbol := range []string{"A", "B", "A", "\x1b[2J"} {
		level := func(price string) []feeds.Level {
			return []feeds.Level{{Price: feeds.Dec(price), Size: feeds.Dec("7")}}
		}
		book := feeds.Book{Header: feeds.Header{Venue: "v", Symbol: symbol}, Bids: level([]string{"99", "9", "109", "1"}[i]), Asks: level("111")}
		feed.Show(book, now.Add(time.Duration(i-3)*time.Second))
	}
	shows := func(patterns ...string) {
		t.Helper()
		view := colour.ReplaceAllString(board.View(100, 30, now), "")
		for _, pattern := range patterns {
			if !regexp.MustCompile(pattern).MatchString(view) || strings.Contains(view, "\x1b") {
				t.Errorf("want %s in:\n%s", pattern, view)
			}
		}
	}
	shows(`A +book +110 +live +1.0s +\+4.76% +2 +▁█`, `7 +109 +111 +7`, `book:A,B +live +0.0s`)
	state = stream.State{Err: stream.ErrSilent, Symbols: []string{"a"}}
	shows(`A +book +\(110\) +STALE`, `B +book +60 +live`, `v A STALE`, `book:A,B +STALE +0.0s +no data`)
	for width := 1; width < 90; width += 7 {
		for height := 1; height < 20; height += 2 {
			if w, h := lipgloss.Size(board.View(width, height, now)); w > width || h > height {
				t.Errorf("%dx%d on a screen of %dx%d", w, h, width, height)
			}
		}
	}
}

func TestAHaltedSymbolWithNoRowIsNamedAndLeavesOthersLive(t *testing.T) {
	var board screen.Board
	now, feed := time.Now(), board.Add("v trades:A,B")
	halted := stream.State{Reason: stream.ReasonHalted, Err: errors.New("not trading"), Symbols: []string{"B"}}
	feed.Follow(func() stream.State { return halted })
	feed.FollowSymbols(func(symbol string) stream.State { return stream.State{Live: symbol == "A"} })
	feed.Show(feeds.Trade{Header: feeds.Header{Venue: "v", Symbol: "A"}, Price: feeds.Dec("5")}, now)
	view := colour.ReplaceAllString(board.View(100, 30, now), "")
	if want := `(?s)A +trades +5 +live.*trades:A,B +STALE +0.0s +B: not trading`; !regexp.MustCompile(want).MatchString(view) {
		t.Errorf("want %s in:\n%s", want, view)
	}
}
