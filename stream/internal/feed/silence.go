package feed

import (
	"fmt"
	"log/slog"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/stream/internal/health"
	"github.com/pricewatch/pricewatch/stream/internal/logqueue"
)

const (
	// A channel that stays silent on new connections gets up to 2^4 times as long each time.
	maxSilenceDoublings = 4
	maxStaleAfter       = 365 * 24 * time.Hour
	// blockedPoll is how often a deadline is looked at again while a socket is held up.
	blockedPoll = 250 * time.Millisecond

	probeAfter    = 2 * time.Second
	probeInterval = time.Minute // while a symbol is halted
)

// limit returns the shortest StaleAfter of the feed's members, or 0.
func (f *feed) limit() (limit time.Duration) {
	for d := range f.limits {
		if limit == 0 || d < limit {
			limit = d
		}
	}
	return limit
}

func (s *source) silentSince() time.Time { return later(s.lastData, s.quietAt) }

func (f *feed) silentAt(s *source) time.Time {
	limit := f.limit()
	if limit == 0 || !s.up {
		return time.Time{}
	}
	return later(s.silentSince(), f.activeAt).Add(limit << min(f.silences, maxSilenceDoublings))
}

func (f *feed) watchSilence(s *source) { f.timers.setBy(&s.timer, f.silentAt(s)) }

// passOnSilence has the sources that have brought nothing yet go on counting from
// one that has ended. Its pong may have vouched for them while it was already mute.
func (f *feed) passOnSilence(ended *source) {
	since := ended.silentSince()
	for _, s := range f.sources {
		untried := s.up && s.lastData.IsZero() && !s.renewed
		if untried && since.Before(s.quietAt) {
			s.quietAt = since
			f.watchSilence(s)
		}
	}
}

func (f *feed) heardData(s *source, now time.Time) {
	s.lastData, s.renewed, f.probe.settled = now, false, true
	if f.silences > 0 {
		f.silences = 0
		f.watchSilence(s)
	}
	if f.status != "" {
		f.setStatus("", now)
	}
}

// checkSilence renews a source that has had no data, and replaces its connection if that was tried.
func (f *feed) checkSilence(s *source, now time.Time) {
	at := f.silentAt(s)
	switch {
	case at.IsZero() || f.status != "":
		return
	case s.conn.blocked:
		f.timers.set(&s.timer, now.Add(blockedPoll))
		return
	case at.After(now):
		f.timers.set(&s.timer, at)
		return
	}
	err := fmt.Errorf("%s: %w: %s sent nothing for %v", f.Venue, health.ErrSilent, text.Printable(f.route.Channel), f.limit())
	f.Log.Warn("topic is stale", logqueue.Err(err))
	request := Request{Action: Renew, Feed: f.id, Conn: s.conn.id, Cause: feeds.CauseSilence, Err: err}
	if s.renewed || !f.route.Resubscribes {
		request.Action = Replace
		if f.quietSince(now.Add(-f.limit())) {
			f.silences++
		}
	}
	s.renewed = true
	f.ask(request)
	f.probe.settled = false
	f.planProbe(later(now, f.probe.askedAt.Add(max(probeAfter, f.limit()))))
}

// quietSince reports whether no connection has had data after t.
func (f *feed) quietSince(t time.Time) bool {
	for _, s := range f.sources {
		if s.lastData.After(t) {
			return false
		}
	}
	return true
}

// probe asks about a silent channel's symbol, on a venue that acks even one that is unknown or halted.
type probe struct {
	timer   timer
	settled bool // data or an answer has shown that there is no need
	running bool
	askedAt time.Time
}

func (f *feed) needsProbe() bool { return f.route.Probes && !f.probe.settled }

func (f *feed) planProbe(at time.Time) {
	if f.needsProbe() {
		f.timers.setBy(&f.probe.timer, at)
	}
}

func (f *feed) askProbe(now time.Time) {
	if f.needsProbe() && !f.probe.running {
		f.probe.running, f.probe.askedAt = true, now
		f.ask(Request{Action: Probe, Feed: f.id})
	}
}

// Probed gives the outcome of a Probe: the status of a symbol that is not trading, or why there is no answer.
func (h *Hub) Probed(feed int, status string, err error, now time.Time) {
	f := h.feeds[feed]
	f.probe.running = false
	if book, ok := f.lane(feeds.KindBook).(*bookLane); ok {
		book.probed(now)
	}
	switch {
	case f.probe.settled: // data came meanwhile
	case err != nil:
		f.planProbe(now.Add(probeInterval / 4))
	case status == "":
		f.probe.settled = true
		f.setStatus("", now)
	default:
		f.setStatus(status, now)
		f.planProbe(now.Add(probeInterval))
	}
}

func (f *feed) setStatus(status string, now time.Time) {
	if status == f.status {
		return
	}
	if status != "" {
		f.Log.Warn("symbol is not trading", slog.String("channel", text.Printable(f.route.Channel)), slog.String("status", status))
	}
	f.status, f.activeAt = status, now
	f.touch()
	for _, s := range f.sources {
		f.watchSilence(s)
	}
}
