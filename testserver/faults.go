package testserver

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

// Rules are a fake's standing limits and quirks. The zero value is a healthy venue.
type Rules struct {
	// ClockSkew is how far the venue's clock, and its Date header, are ahead of this machine's.
	ClockSkew time.Duration
	// UndatedUpgrades leaves the Date header out of the answer to an upgrade.
	UndatedUpgrades bool
	// ClockWindow replaces the venue's tolerance for a signed timestamp.
	ClockWindow time.Duration
	// LoginDelay holds back a login's ack, and refuses subscribes meanwhile. A negative one never acks.
	LoginDelay time.Duration
	// PingInterval replaces the pace of edgeX's and Binance's pings.
	PingInterval time.Duration
	// IdleLimit replaces how long a client may skip the heartbeat, on Spiral, edgeX and Binance.
	IdleLimit time.Duration
	// Lifetime cuts each connection at that age.
	Lifetime time.Duration
	// TokenLifetime is how long a ForePaaS JWT lasts, an hour if zero.
	TokenLifetime time.Duration

	// MaxConnections refuses further upgrades with 429. A connection that has
	// ended keeps its place for Linger.
	MaxConnections int
	Linger         time.Duration
	// MessagesPerSecond cuts a client that sends more. On Binance it is 5 if zero.
	MessagesPerSecond int
	// TopicsPerFrame and TopicsPerSocket refuse a subscribe beyond them.
	TopicsPerFrame, TopicsPerSocket int
	// Delisted symbols are refused, as unknown ones are.
	Delisted []string
	// Halted symbols have the status BREAK in Binance's exchangeInfo. They can be
	// subscribed, but Step passes them over, and their events are not sent.
	Halted []string

	// CloseAtOnce accepts each upgrade and then closes it with code 1013.
	CloseAtOnce bool
	// Silent sends no data at all, but acks and answers pings.
	Silent bool
	// EchoCredentials repeats the request and the credentials in each refusal.
	EchoCredentials bool
	// ReplayTrades is how many past trades edgeX sends on subscribe: 50 if zero, none if negative.
	ReplayTrades int
	// NoSnapshots makes Spiral's stream send only changes to a book.
	NoSnapshots bool
	// OddJSON rewrites data frames with exponents, numbers quoted or bare, nulls,
	// new keys, keys that differ only in case, another order and more space.
	OddJSON bool
	// Padding adds a member of that many bytes to each data frame.
	Padding int
	// Compression accepts permessage-deflate.
	Compression bool
}

// SetRules replaces the rules.
func (s *Server) SetRules(r Rules) {
	s.mu.Lock()
	defer s.unlock()
	s.rules = r
}

// Fault is something that goes wrong once.
type Fault string

// The faults. One that a venue has no part for, such as a book fault on Oracle, does nothing.
const (
	Drop       Fault = "drop"        // cut every connection, losing what it has not yet sent
	DropOldest Fault = "drop-oldest" // cut one
	Stall      Fault = "stall"       // go silent on every connection, pongs too, with TCP left open
	Mute       Fault = "mute"        // send no more data on the connections that are open
	MuteTopics Fault = "mute-topics" // send no more data on a channel until it is subscribed again
	Shutdown   Fault = "shutdown"    // send Binance's notice, and cut those connections 5s later
	Garble     Fault = "garble"      // send a broken frame
	HTML       Fault = "html"        // answer the next request or upgrade with a web page and status 200

	SkipUpdate    Fault = "skip-update"    // lose the next book update
	RepeatUpdate  Fault = "repeat-update"  // send it twice
	ReorderUpdate Fault = "reorder-update" // send it after that book's following one
	CrossBook     Fault = "cross-book"     // add a false bid above the best ask to it
	NegativeSize  Fault = "negative-size"  // add a false negative size to it
	StaleSnapshot Fault = "stale-snapshot" // answer the next REST snapshot with the book as it first was
	FailSnapshot  Fault = "fail-snapshot"  // answer it with status 500

	ExpireTokens Fault = "expire-tokens" // void every JWT
)

// Faults lists every Fault.
func Faults() []Fault {
	return []Fault{
		Drop, DropOldest, Stall, Mute, MuteTopics, Shutdown, Garble, HTML,
		SkipUpdate, RepeatUpdate, ReorderUpdate, CrossBook, NegativeSize, StaleSnapshot, FailSnapshot, ExpireTokens,
	}
}

const (
	maxPending     = 1024 // faults that wait for a request or an update
	shutdownNotice = 5 * time.Second
)

// pending is the faults that wait for their moment.
type pending struct {
	faults     []Fault
	refusals   int
	status     int
	retryAfter time.Duration
	asDate     bool
	notBefore  time.Time
	lingering  []time.Time // when each place held by an ended connection frees
}

// take returns and forgets the oldest waiting fault among kinds, or "".
func (p *pending) take(kinds ...Fault) Fault {
	i := slices.IndexFunc(p.faults, func(f Fault) bool { return slices.Contains(kinds, f) })
	if i < 0 {
		return ""
	}
	f := p.faults[i]
	p.faults = slices.Delete(p.faults, i, i+1)
	return f
}

// Inject makes a fault happen, now or at the next update or request that it concerns.
func (s *Server) Inject(f Fault) {
	s.mu.Lock()
	defer s.unlock()
	open := slices.DeleteFunc(slices.Clone(s.sessions), func(c *session) bool { return c.ws == nil })
	switch f {
	case DropOldest:
		open = open[:min(1, len(open))]
	case ExpireTokens:
		s.keys.tokens = nil
		return
	case Drop, Stall, Mute, MuteTopics, Shutdown, Garble:
	default:
		if len(s.pending.faults) < maxPending {
			s.pending.faults = append(s.pending.faults, f)
		}
		return
	}
	for _, c := range open {
		c.suffer(f)
	}
}

func (c *session) suffer(f Fault) {
	switch f {
	case Stall:
		c.stalled = true
	case Mute:
		c.muted = true
	case MuteTopics:
		for channel := range c.channels {
			c.channels[channel] = false
		}
	case Shutdown:
		if c.server.Venue == Binance {
			c.say(`{"stream":"!serverShutdown","data":{"e":"serverShutdown","E":%d}}`, c.server.now().UnixMilli())
			c.cutAt = time.Now().Add(shutdownNotice)
		}
	case Garble:
		c.say(`{"data":[{"price":"1`)
	default:
		c.drop()
	}
}

// Refusal is an HTTP error to answer upgrades and requests with.
type Refusal struct {
	Times      int // how many; zero ends a refusal, and a negative number never does
	Status     int // 503 if zero
	RetryAfter time.Duration
	AsDate     bool // write Retry-After as a date, and not in seconds
}

// Refuse answers the next upgrades and requests with an error. Open connections carry on.
func (s *Server) Refuse(r Refusal) {
	s.mu.Lock()
	defer s.unlock()
	if r.Status < 200 || r.Status > 999 {
		r.Status = http.StatusServiceUnavailable
	}
	p := &s.pending
	p.refusals, p.status, p.retryAfter, p.asDate = r.Times, r.Status, r.RetryAfter, r.AsDate
}

// obstacle returns the reply that a fault puts in a request's way, or nil.
func (s *Server) obstacle(h http.Header) *reply {
	p := &s.pending
	if time.Now().Before(p.notBefore) {
		s.stats.EarlyDials++
	}
	fault := p.take(HTML)
	if fault != "" {
		return &reply{http.StatusOK, "<html><body><h1>Down for maintenance</h1></body></html>"}
	}
	if p.refusals == 0 {
		return nil
	}
	p.refusals--
	if p.retryAfter > 0 {
		p.notBefore = time.Now().Add(p.retryAfter)
		wait := (p.retryAfter + time.Second - 1).Truncate(time.Second)
		h.Set("Retry-After", fmt.Sprint(int64(wait.Seconds())))
		if p.asDate {
			date, _ := http.ParseTime(h.Get("Date"))
			h.Set("Retry-After", date.Add(wait).Format(http.TimeFormat))
		}
	}
	return &reply{p.status, http.StatusText(p.status)}
}

// crowded reports whether MaxConnections is reached.
func (s *Server) crowded() bool {
	p := &s.pending
	p.lingering = slices.DeleteFunc(p.lingering, func(t time.Time) bool { return time.Now().After(t) })
	return s.rules.MaxConnections > 0 && len(s.sessions)+len(p.lingering) >= s.rules.MaxConnections
}

// listed returns the market that a client may ask for under a symbol, or nil.
func (s *Server) listed(symbol string) *market {
	if hasSymbol(s.rules.Delisted, symbol) {
		return nil
	}
	if m := s.market(symbol); m != nil || s.playback == nil {
		return m
	}
	return &market{symbol: symbol} // a recording may hold any
}

// halted reports whether trading in m has stopped. m is nil for a balance.
func (s *Server) halted(m *market) bool {
	return s.Venue == Binance && m != nil && hasSymbol(s.rules.Halted, m.symbol)
}

func hasSymbol(symbols []string, symbol string) bool {
	return slices.ContainsFunc(symbols, func(s string) bool { return strings.EqualFold(s, symbol) })
}

// corrupt returns u with the false level that a fault calls for.
func corrupt(f Fault, m *market, u change) change {
	if f == CrossBook && len(m.asks) > 0 {
		u.falseBids = []feeds.Level{{Price: m.asks[0].Price.Add(m.tick), Size: feeds.Dec("1")}}
	} else if f == NegativeSize {
		u.falseBids = []feeds.Level{{Price: m.tick, Size: feeds.Dec("-1")}}
	}
	return u
}
