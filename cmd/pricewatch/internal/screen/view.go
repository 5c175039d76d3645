package screen

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"charm.land/lipgloss/v2"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/stream"
)

const ladderLevels = 5

var (
	plain   = lipgloss.NewStyle()
	heading = plain.Bold(true)
	faded   = plain.Faint(true)
	rising  = plain.Foreground(lipgloss.Green)
	falling = plain.Foreground(lipgloss.Red)

	errConnecting = errors.New("connecting")
	hundred       = feeds.Dec("100")
)

// states asks each feed outside the board's lock, since a client may log to the board under its own.
func (b *Board) states() map[*Feed]stream.State {
	asks := map[*Feed]func() stream.State{}
	b.mu.Lock()
	for _, f := range b.feeds {
		asks[f] = f.state
	}
	b.mu.Unlock()
	states := map[*Feed]stream.State{}
	for f, ask := range asks {
		if states[f] = (stream.State{Err: errConnecting}); ask != nil {
			states[f] = ask()
		}
	}
	return states
}

// liveRows finds the rows that are live although their feed is not. Like states, it asks outside the lock.
func (b *Board) liveRows(states map[*Feed]stream.State) map[*row]bool {
	asks := map[*row]func(symbol string) stream.State{}
	b.mu.Lock()
	for _, r := range b.rows {
		if !states[r.feed].Live && r.feed.stateOf != nil {
			asks[r] = r.feed.stateOf
		}
	}
	b.mu.Unlock()
	live := map[*row]bool{}
	for r, ask := range asks {
		live[r] = ask(r.symbol).Live
	}
	return live
}

// Why says why a state is not live. It names a halted or late symbol, since its error does not.
func Why(s stream.State) string {
	ofOneSymbol := s.Reason == stream.ReasonHalted || s.Reason == stream.ReasonLate
	if ofOneSymbol && len(s.Symbols) > 0 {
		return fmt.Sprintf("%s: %v", s.Symbols[0], s.Err)
	}
	return fmt.Sprint(s.Err)
}

// View draws the board in at most width by height cells.
func (b *Board) View(width, height int, now time.Time) string {
	states := b.states()
	liveRows := b.liveRows(states)
	b.mu.Lock()
	defer b.mu.Unlock()
	rows := slices.SortedFunc(maps.Values(b.rows), func(x, y *row) int {
		return cmp.Or(cmp.Compare(x.venue, y.venue), cmp.Compare(x.symbol, y.symbol), cmp.Compare(x.kind, y.kind))
	})
	stale := func(r *row) bool { return !states[r.feed].Live && !liveRows[r] }

	foot := append(b.feedLines(states, now, width, max(2, height/3)), faded.Render("q quits  "+b.log))
	room := max(height-len(foot)-2, 1)
	shown := rows[:min(len(rows), room)]
	if len(shown) < len(rows) {
		shown = shown[:len(shown)-1]
	}
	lines := priceLines(shown, stale, now, width)
	if len(shown) < len(rows) {
		lines = append(lines, faded.Render(fmt.Sprintf("… %d more", len(rows)-len(shown))))
	}
	if levels := min(ladderLevels, room-len(lines)-2); levels > 0 {
		lines = append(lines, ladders(rows, stale, levels, width)...)
	}
	lines = slices.Concat(lines, []string{""}, foot)
	return plain.MaxWidth(width).MaxHeight(height).Render(strings.Join(lines, "\n"))
}

func priceLines(rows []*row, stale func(*row) bool, now time.Time, width int) []string {
	table := [][]string{{"VENUE", "SYMBOL", "TOPIC", "PRICE", "STATE", "AGE", "CHANGE", "SPREAD", "TREND", "GAPS"}}
	for _, r := range rows {
		price, state, spread := r.price.String(), "live", "-"
		if r.bid.Valid && r.ask.Valid {
			spread = r.ask.Value.Sub(r.bid.Value).String()
		}
		change, style := r.changeText()
		trend := cmp.Or(clip(r.note, sparkPoints), sparkline(r.spark))
		cells := []string{r.venue, clip(r.symbol, 24), r.kind.TopicName(), price, state, age(now, r.updatedAt), style.Render(change), spread, trend, fmt.Sprint(r.gaps)}
		if stale(r) {
			// Brackets and capitals, so that it shows without colour too.
			cells[3], cells[4], cells[6] = "("+price+")", "STALE", change
			for i := range cells {
				cells[i] = faded.Render(cells[i])
			}
			cells[4] = falling.Bold(true).Render("STALE")
		}
		table = append(table, cells)
	}
	return grid(table, "lllrlrrrlr", width)
}

// changeText is the venue's 24-hour change, or else the change since the first price seen.
func (r *row) changeText() (string, lipgloss.Style) {
	change := r.change.Value
	if !r.change.Valid {
		change = r.price.Value.Sub(r.first.Value).Mul(hundred).Div(r.first.Value)
	}
	if !r.price.Valid || change.IsNaN() {
		return "-", plain
	}
	return fmt.Sprintf("%+.2f%%", change.Float64()), [...]lipgloss.Style{falling, plain, rising}[change.Sign()+1]
}

func ladders(rows []*row, stale func(*row) bool, levels, width int) []string {
	var all string
	for _, r := range rows {
		if r.kind != feeds.KindBook && r.kind != feeds.KindDelta {
			continue
		}
		title, bidStyle, askStyle := r.venue+" "+clip(r.symbol, 24), rising, falling
		if stale(r) {
			title, bidStyle, askStyle = title+" STALE", faded, faded
		}
		table := [][]string{{"SIZE", "BID", "ASK", "SIZE"}}
		for i := range min(levels, max(len(r.book.Bids), len(r.book.Asks))) {
			cells := make([]string, 4)
			if i < len(r.book.Bids) {
				cells[0], cells[1] = r.book.Bids[i].Size.String(), bidStyle.Render(r.book.Bids[i].Price.String())
			}
			if i < len(r.book.Asks) {
				cells[2], cells[3] = askStyle.Render(r.book.Asks[i].Price.String()), r.book.Asks[i].Size.String()
			}
			table = append(table, cells)
		}
		ladder := plain.PaddingRight(4).Render(heading.Render(title) + "\n" + strings.Join(grid(table, "rrrr", width), "\n"))
		if all != "" && lipgloss.Width(all)+lipgloss.Width(ladder) > width+4 {
			break
		}
		all = lipgloss.JoinHorizontal(lipgloss.Top, all, ladder)
	}
	if all == "" {
		return nil
	}
	return strings.Split("\n"+all, "\n")
}

// feedLines lists the subscriptions, or as many as fit with the stale ones first.
func (b *Board) feedLines(states map[*Feed]stream.State, now time.Time, width, height int) []string {
	var live, stale [][]string
	for _, f := range b.feeds {
		if s := states[f]; s.Live {
			live = append(live, []string{clip(f.name, 40), "live", age(now, f.last), ""})
		} else {
			stale = append(stale, []string{clip(f.name, 40), falling.Bold(true).Render("STALE"), age(now, f.last), clip(Why(s), max(width-60, 12))})
		}
	}
	table := slices.Concat([][]string{{"FEED", "STATE", "AGE", ""}}, stale, live)
	if len(table) > height {
		table = append(table[:height-1], []string{faded.Render(fmt.Sprintf("… %d more", len(table)-height+1)), "", "", ""})
	}
	return grid(table, "llrl", width)
}

// grid aligns cells, and leaves out whole columns that do not fit, since a cut number would be a wrong one.
func grid(table [][]string, align string, width int) []string {
	lines := make([]string, len(table))
	for column, used := 0, 0; column < len(align); column++ {
		widest := 0
		for _, cells := range table {
			widest = max(widest, lipgloss.Width(cells[column]))
		}
		if used += widest + 2; used-2 > width {
			break
		}
		for i, cells := range table {
			pad := strings.Repeat(" ", widest-lipgloss.Width(cells[column]))
			if align[column] == 'r' {
				lines[i] += pad + cells[column] + "  "
			} else {
				lines[i] += cells[column] + pad + "  "
			}
		}
	}
	for i := range lines {
		lines[i] = strings.TrimRight(lines[i], " ")
	}
	lines[0] = heading.Render(lines[0])
	return lines
}

func sparkline(points []float64) string {
	if len(points) == 0 {
		return ""
	}
	bars, low, high := []rune("▁▂▃▄▅▆▇█"), slices.Min(points), slices.Max(points)
	line := make([]rune, len(points))
	for i, p := range points {
		if line[i] = bars[3]; high > low {
			line[i] = bars[int((p-low)/(high-low)*7)]
		}
	}
	return string(line)
}

func age(now, then time.Time) string {
	switch d := now.Sub(then); {
	case then.IsZero():
		return "-"
	case d < time.Minute:
		return fmt.Sprintf("%.1fs", max(d, 0).Seconds())
	default:
		return d.Round(time.Second).String()
	}
}

func clip(s string, limit int) string {
	runes := []rune(text.Printable(s))
	if len(runes) > limit {
		return string(runes[:limit-1]) + "…"
	}
	return string(runes)
}
