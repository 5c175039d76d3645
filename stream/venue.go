package stream

import (
	"crypto/tls"
	"net/http"
	"net/url"
	"time"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
)

// Venue is a market-data protocol, such as the value of spiral.New.
type Venue interface {
	Spec() Spec
}

// Network says how to reach a venue, for sockets and REST calls alike.
type Network struct {
	// Proxy is an http, https, socks5 or socks5h proxy. If nil, HTTPS_PROXY,
	// HTTP_PROXY and NO_PROXY apply. Nothing falls back on a direct connection.
	Proxy *url.URL
	// TLS replaces the default TLS settings.
	TLS *tls.Config
	// AllowPlaintext lets credentials go over ws or http beyond loopback.
	AllowPlaintext bool
}

// Spec describes a venue. The Client does all the waiting and retrying, so no
// function of a description may block, and each must be safe for concurrent
// use. Only Name and Route are required.
type Spec struct {
	Name string
	// Err is a mistake in the venue's settings. It fails every subscription.
	Err error
	// Route says where a topic is served. Its error should wrap
	// feeds.ErrUnsupported or feeds.ErrUnknownSymbol, and say what is valid.
	Route func(feeds.Selector) (Route, error)

	Credentials auth.Source
	Clock       *auth.Clock // shared with the venue's REST calls
	Network     Network

	// Explain reads the venue's error from a refused upgrade or a REST reply, or
	// returns nil. If it leaves Err nil, the status decides the class.
	Explain func(status int, body []byte) *feeds.VenueError

	// RESTURL is the base of the paths below, and of those in a Route.
	RESTURL string
	// RESTBudget is the cost that the Client may spend in a minute, or 0 for any.
	RESTBudget int
	// CatalogPath is fetched and given to LoadCatalog before the first Route, and
	// again when Route does not know a symbol.
	CatalogPath string
	LoadCatalog func(body []byte) error
	// TimePath is fetched when a signature is refused, since the answer to an
	// upgrade often has no Date. Its reply's Date corrects the clock, and then so
	// does ReadTime, if set.
	TimePath string
	ReadTime func(body []byte) (time.Time, error)
}

// Spec makes a Spec a Venue.
func (s Spec) Spec() Spec { return s }

// Route is where one symbol of a topic is served. Routes with the same endpoint
// and channel share one upstream subscription.
type Route struct {
	Endpoint *Endpoint
	// Channel is what Endpoint.Subscribe is given, and what the decoder puts in Frame.Channel.
	Channel string
	// Symbol is the venue's spelling of the symbol.
	Symbol string
	// Keep picks the wanted symbols out of a channel that carries others too.
	Keep func(symbol string) bool
	// Names, if set, is every spelling of the symbol that Keep may accept, apart
	// from letter case and the empty one. Keep is then asked about no other, which
	// matters when a topic names thousands of symbols on one channel.
	Names []string
	// Private routes need credentials. Others use them if there are any.
	Private bool
	// Batch lets channels with the same non-empty value go in one Request.
	Batch string
	// StaleAfter is how long a silence means trouble, or 0 if the channel can be quiet.
	StaleAfter time.Duration
	// Retain lists the kinds whose state the channel sends only once, so that it
	// must be kept for later subscribers.
	Retain []feeds.Kind
	// Restates says that each subscribe brings the whole state of the Retain kinds
	// in one Replayed frame. They are stale until it comes.
	Restates bool
	// Uncrossed says that the channel's quotes are the top of one book. One whose
	// bid is above its ask is then not delivered, and makes its symbol stale.
	Uncrossed bool

	// ReorderWindow is how late a book update may be, or 0 if they come in order.
	ReorderWindow time.Duration
	// Snapshot is a book's REST snapshot. If nil, subscribing again must bring one.
	Snapshot *Snapshot

	// ProbePath is fetched, at ProbeCost, if the channel is silent after its ack or
	// for StaleAfter. The subscription fails if Explain gives feeds.ErrUnknownSymbol.
	ProbePath string
	ProbeCost int
	// Halted reads the reply to ProbePath. It returns the venue's word for the
	// status of a symbol that is not trading, and otherwise the empty string.
	Halted func(body []byte) string
}

// Snapshot is a REST call that returns a whole book.
type Snapshot struct {
	Path   string
	Cost   int // against Spec.RESTBudget
	Decode func(body []byte) (feeds.BookUpdate, error)
	// Fallback says that the stream may bring a snapshot, and is given a moment to.
	Fallback bool
}

// Endpoint is one kind of socket. URL and NewDecoder are required.
type Endpoint struct {
	// URL holds no credential. Routes with the same URL and Key share sockets.
	URL    string
	Key    string
	Header http.Header

	// Needs lists the credentials that Signer or Login uses.
	Needs []auth.Field
	// Signer signs each upgrade.
	Signer auth.Signer
	// Login returns the frame to send first. Nothing else is sent until the
	// decoder reports its Ack.
	Login func(auth.Request) ([]byte, error)
	// Tick is the unit of the signed timestamp, a millisecond if zero. No two
	// dials get the same tick.
	Tick time.Duration

	// Subscribe returns the frame that starts channels. If nil, the URL is the subscription.
	Subscribe func(Request) []byte
	// Unsubscribe returns the frame that stops channels, if the venue has one.
	// It is not waited for, and the decoder need not report its answer.
	Unsubscribe func(Request) []byte
	// Unacked says that only a failed Subscribe is answered.
	Unacked bool
	// Ping returns the heartbeat frame, if the venue wants one from the client.
	Ping func(now time.Time) []byte

	// NewDecoder is called once for each connection.
	NewDecoder func() Decoder

	MaxInFlight    int           // requests awaiting their Ack; 1 if zero
	MaxBatch       int           // channels in one Request; any number if zero
	MaxRequestSize int           // bytes in one subscribe or unsubscribe frame; any number if zero
	MaxChannels    int           // on one socket; any number if zero
	SendInterval   time.Duration // between frames sent
	Lifetime       time.Duration // after which the venue cuts a connection
	// Discards says that the venue drops data, unannounced, for a slow reader.
	Discards bool
}

// Request is what one subscribe or unsubscribe frame is to say.
type Request struct {
	ID       uint64 // counts from 1 on each connection
	Channels []string
	// Active is the channels of the same Batch that the socket already has, for
	// a venue where a subscribe may replace the one before.
	Active []string
}

// Decoder says what a frame means by filling in an empty Frame. It skips unknown
// keys and frame types, and returns an error for a frame that it cannot read.
// It must not keep data.
type Decoder func(data []byte, frame *Frame) error

// Frame is the meaning of one frame. The Client reuses its slices, so a decoder
// appends to them. The Client fills in each event's Venue and Received.
type Frame struct {
	// Channel is set for data. Set it before an error too, if it is known, so
	// that only this channel is flagged and its raw subscribers get the frame.
	Channel string
	// Wildcard is a second, wider channel that the frame belongs to.
	Wildcard string
	// Replayed marks data that restates the past, oldest first, as after a subscribe.
	Replayed bool

	Tickers      []feeds.Ticker
	Quotes       []feeds.Quote
	Trades       []feeds.Trade
	Updates      []feeds.BookUpdate // their levels may be reused for the next frame
	Candles      []feeds.Candle
	FundingRates []feeds.Funding
	Orders       []feeds.Order
	Fills        []feeds.Fill
	Positions    []feeds.Position
	Balances     []feeds.Balance

	// Ack answers the login or a subscribe.
	Ack *Ack
	// Reply is sent back, as a pong is.
	Reply []byte
	// Shutdown says that the venue is about to close this connection.
	Shutdown bool
}

// Ack is a venue's answer. It is matched to a Request by ID, or else by Channel,
// or else to the oldest that is unanswered.
type Ack struct {
	Login   bool
	ID      uint64
	Channel string
	// Err is the venue's error. It is final if its class is feeds.ErrRefused,
	// feeds.ErrUnknownSymbol or auth.ErrRefused, and is otherwise retried.
	Err *feeds.VenueError
}

func (f *Frame) reset() {
	f.Channel, f.Wildcard, f.Replayed, f.Ack, f.Reply, f.Shutdown = "", "", false, nil, nil, false
	f.Tickers, f.Quotes, f.Trades, f.Updates, f.Candles = f.Tickers[:0], f.Quotes[:0], f.Trades[:0], f.Updates[:0], f.Candles[:0]
	f.FundingRates, f.Orders, f.Fills, f.Positions, f.Balances = f.FundingRates[:0], f.Orders[:0], f.Fills[:0], f.Positions[:0], f.Balances[:0]
}

func (f *Frame) hasControl() bool { return f.Ack != nil || f.Reply != nil || f.Shutdown }
