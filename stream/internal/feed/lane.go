package feed

import (
	"log/slog"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/recording"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/stream/internal/merge"
)

// lane is one kind of event of a feed, from its merger to its subscribers.
// Connections are known by their numbers.
type lane interface {
	common() *laneState

	join(conn int)
	up(conn int, upAt, now time.Time)
	down(conn int, cause feeds.Cause, now time.Time)
	leave(conn int)
	take(c *Conn, f *Frame)
	// broken reports an unreadable frame, which was certainly this feed's if sure.
	broken(conn int, f *Frame, sure bool)
	cover(conn, by int, before, now time.Time) (proved bool)
	ready(conn int, now time.Time) bool

	deadline() time.Time
	expire(now time.Time)

	detach(s *Subscription)
	// stop ends whatever the lane has asked for.
	stop()
}

// laneKind returns the kind of the lane that makes events of kind k.
func laneKind(k feeds.Kind) feeds.Kind {
	if k == feeds.KindDelta {
		return feeds.KindBook
	}
	return k
}

var newLanes = map[feeds.Kind]func(*feed) lane{
	feeds.KindTicker:   eventsOf(merge.Tickers, func(f *Frame) []feeds.Ticker { return f.Tickers }),
	feeds.KindQuote:    eventsOf(merge.Quotes, func(f *Frame) []feeds.Quote { return f.Quotes }),
	feeds.KindTrade:    eventsOf(merge.Trades, func(f *Frame) []feeds.Trade { return f.Trades }),
	feeds.KindCandle:   eventsOf(merge.Candles, func(f *Frame) []feeds.Candle { return f.Candles }),
	feeds.KindFunding:  eventsOf(merge.FundingRates, func(f *Frame) []feeds.Funding { return f.FundingRates }),
	feeds.KindOrder:    eventsOf(merge.Orders, func(f *Frame) []feeds.Order { return f.Orders }),
	feeds.KindFill:     eventsOf(merge.Fills, func(f *Frame) []feeds.Fill { return f.Fills }),
	feeds.KindPosition: eventsOf(merge.Positions, func(f *Frame) []feeds.Position { return f.Positions }),
	feeds.KindBalance:  eventsOf(merge.Balances, func(f *Frame) []feeds.Balance { return f.Balances }),
	feeds.KindRaw:      newRawLane,
	feeds.KindBook:     newBookLane,
}

// laneState is what every lane has, and what its watches read.
type laneState struct {
	*channel
	kind    feeds.Kind
	watches map[*Subscription][]*watch
	timer   timer // for the merger's deadline

	unreadable error // the frame that was lost, until another decodes
	incomplete error // what its book or account is waiting for
	// starting is set while Subscribe should wait for a first snapshot, which shows that the venue accepts the key.
	starting bool
	leader   int // the connection that its events come from, or 0 for any

	lag      time.Duration // of the last frame that had a time
	warnedAt time.Time
}

func (l *laneState) common() *laneState { return l }

func (l *laneState) init(f *feed, k feeds.Kind, self lane) {
	l.channel, l.kind, l.watches = f.channel, k, map[*Subscription][]*watch{}
	l.timer.fire = func(now time.Time) {
		at := self.deadline()
		switch {
		case at.IsZero():
		case l.waiting:
			l.timers.set(&l.timer, now.Add(blockedPoll))
		case at.After(now):
			l.timers.set(&l.timer, at)
		default:
			l.record(recording.Entry{Type: recording.Expire, At: now, Feed: l.id, Kind: k})
			self.expire(now)
		}
	}
}

func (l *laneState) each(do func(*watch)) {
	for _, watches := range l.watches {
		for _, w := range watches {
			do(w)
		}
	}
}

func (l *laneState) touch() { l.each((*watch).touch) }

// update changes one of the lane's facts.
func (l *laneState) update(fact *error, err error) {
	if *fact != err { //nolint:errorlint // the same error is no news
		*fact = err
		l.touch()
	}
}

// release ends the watches of a subscription.
func (l *laneState) release(s *Subscription) {
	for _, w := range l.watches[s] {
		w.stop()
	}
	delete(l.watches, s)
}

// heard returns when a connection that could bring the lane's next event was last heard.
func (l *laneState) heard() (at time.Time) {
	for _, c := range l.upConns {
		if l.leader == 0 || c.id == l.leader {
			at = later(at, c.heard)
		}
	}
	return at
}

// age says whether a feed's times are of the present.
type age int

const (
	ageUnknown age = iota
	agePresent
	ageReplay // it was old from its first event, so it is never late
)

const (
	replayAge    = 15 * time.Minute
	warnInterval = 10 * time.Second
)

// measure notes how far a frame, whose newest event has the given time, is behind the venue's clock.
func (l *laneState) measure(f *Frame, newest time.Time) {
	if newest.IsZero() || f.Replayed {
		return
	}
	lag := time.Duration(f.At.UnixMicro()-newest.UnixMicro())*time.Microsecond + f.ClockOffset
	l.lag = max(lag, 0)
	if l.age != ageUnknown {
		return
	}
	l.age = agePresent
	if lag > replayAge {
		l.age = ageReplay
	}
}

func (l *laneState) warnLate(lag time.Duration, now time.Time) {
	if now.Sub(l.warnedAt) > warnInterval {
		l.warnedAt = now
		l.Log.Warn("data is late", slog.String("channel", text.Printable(l.route.Channel)), slog.Duration("lag", lag.Round(time.Millisecond)))
	}
}
