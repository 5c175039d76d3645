package testserver

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/coder/websocket"
)

const (
	maxQueued = 1 << 20 // frames, after which a client that does not read is cut
	tendEvery = 5 * time.Millisecond
)

// session is one connection. The Server's lock guards it.
type session struct {
	server *Server
	ws     *websocket.Conn // nil until the upgrade is done
	ctx    context.Context
	cancel context.CancelFunc
	wake   chan struct{}

	channels map[string]bool // false while muted
	alias    string          // a further channel that its URL stands for
	queue    []outgoing
	delayed  map[string][]byte // book updates held back, by channel

	loggedIn, muted, stalled bool
	closing                  bool      // the fake began the closing handshake
	loginAt                  time.Time // when a delayed login is acked
	loginAck                 func()
	every                    time.Duration // Oracle's frequency
	sentAt                   time.Time

	idleLimit, pingEvery            time.Duration
	openedAt, beatAt, pingAt, cutAt time.Time
	ping                            func() // sends the venue's own kind, if it has one
	received                        []time.Time
}

// outgoing is a frame, or else something to do once all before it are sent.
type outgoing struct {
	frame []byte
	then  func()
}

// admit returns the session for an upgrade, or its refusal.
func (s *Server) admit(r *http.Request) (*session, *reply) {
	if s.ctx.Err() != nil {
		return nil, &reply{http.StatusServiceUnavailable, "Closing"}
	}
	if s.crowded() {
		return nil, &reply{http.StatusTooManyRequests, "Too many connections"}
	}
	c := &session{server: s, channels: map[string]bool{}, delayed: map[string][]byte{}, wake: make(chan struct{}, 1)}
	if refusal := s.proto.upgrade(c, r); refusal != nil {
		return nil, refusal
	}
	c.ctx, c.cancel = context.WithCancel(s.ctx)
	s.sessions = append(s.sessions, c)
	s.wg.Add(1)
	s.proto.greet(c)
	return c, nil
}

func (c *session) serve(w http.ResponseWriter, r *http.Request) {
	s := c.server
	defer func() {
		s.mu.Lock()
		defer s.unlock()
		c.drop()
	}()
	opts := &websocket.AcceptOptions{InsecureSkipVerify: true, OnPingReceived: c.onPing, OnPongReceived: c.onPong}
	s.mu.Lock()
	if s.rules.Compression {
		opts.CompressionMode = websocket.CompressionNoContextTakeover
	}
	// The lock spans the upgrade, so that a client that sees it succeed finds it in Stats.
	ws, err := websocket.Accept(w, r, opts)
	now := time.Now()
	c.ws, c.openedAt, c.beatAt, c.pingAt = ws, now, now, now
	if s.rules.CloseAtOnce && err == nil {
		c.queue = nil
		c.close(websocket.StatusTryAgainLater, "try again later")
	}
	s.unlock()
	if err != nil {
		return
	}
	ws.SetReadLimit(maxRequest)

	var wg sync.WaitGroup
	wg.Go(c.read)
	wg.Go(c.write)
	for ticker := time.NewTicker(tendEvery); c.ctx.Err() == nil; {
		select {
		case <-ticker.C:
			c.tend(&wg)
		case <-c.ctx.Done():
			ticker.Stop()
		}
	}
	_ = ws.CloseNow()
	wg.Wait()
}

func (c *session) read() {
	defer c.cancel()
	s := c.server
	for {
		_, frame, err := c.ws.Read(context.Background())
		if err != nil {
			c.countClose(err)
			return
		}
		s.mu.Lock()
		c.receive(frame)
		s.unlock()
	}
}

func (c *session) receive(frame []byte) {
	if c.stalled || c.ctx.Err() != nil {
		return
	}
	allowed := c.withinRate()
	if allowed {
		c.server.proto.receive(c, frame)
	}
}

// countClose counts the error that ended reading, if it is a Close frame that the client sent unasked.
func (c *session) countClose(err error) {
	c.server.mu.Lock()
	defer c.server.unlock()
	if websocket.CloseStatus(err) != -1 && !c.closing {
		c.server.stats.Closes++
	}
}

func (c *session) write() {
	defer c.cancel()
	s := c.server
	for {
		select {
		case <-c.wake:
		case <-c.ctx.Done():
			return
		}
		s.mu.Lock()
		queue := c.queue
		c.queue = nil
		s.unlock()
		for _, out := range queue {
			if out.then != nil {
				out.then()
				continue
			}
			if c.ctx.Err() != nil {
				return
			}
			if err := c.ws.Write(context.Background(), websocket.MessageText, out.frame); err != nil {
				return
			}
		}
	}
}

// tend keeps the session's timers.
func (c *session) tend(wg *sync.WaitGroup) {
	s := c.server
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	switch {
	case c.stalled:
	case c.idleLimit > 0 && now.Sub(c.beatAt) > cmp.Or(s.rules.IdleLimit, c.idleLimit):
		s.stats.Violations++
		c.drop()
	case s.rules.Lifetime > 0 && now.Sub(c.openedAt) > s.rules.Lifetime, !c.cutAt.IsZero() && now.After(c.cutAt):
		c.drop()
	case c.loginAck != nil && s.rules.LoginDelay >= 0 && now.After(c.loginAt):
		c.finishLogin()
	case c.pingEvery > 0 && now.Sub(c.pingAt) > cmp.Or(s.rules.PingInterval, c.pingEvery):
		c.pingAt = now
		if c.ping != nil {
			c.ping()
		} else {
			wg.Go(func() { _ = c.ws.Ping(c.ctx) })
		}
	default:
		return
	}
	s.wakeAll()
}

// onPing answers after all that was queued before, as a venue with one send queue does.
func (c *session) onPing(ctx context.Context, _ []byte) bool {
	sent := make(chan struct{})
	c.server.mu.Lock()
	answer := !c.stalled && c.withinRate()
	c.enqueue(outgoing{then: func() { close(sent) }})
	c.server.unlock()
	if !answer {
		return false
	}
	ctx, cancel := context.WithTimeout(ctx, 4*time.Second)
	defer cancel()
	select {
	case <-sent:
		return true
	case <-ctx.Done():
	case <-c.ctx.Done():
	}
	return false
}

func (c *session) onPong(context.Context, []byte) {
	c.server.mu.Lock()
	defer c.server.unlock()
	if c.pingEvery > 0 && c.ping == nil {
		c.beatAt = time.Now()
	}
	if c.server.rules.PingInterval == 0 { // a test's faster pings are not the client's doing
		c.withinRate()
	}
}

// withinRate counts a message from the client, and closes the session if it is one too many.
func (c *session) withinRate() bool {
	limit := c.server.rules.MessagesPerSecond
	if limit == 0 && c.server.Venue == Binance {
		limit = 5
	}
	if limit <= 0 {
		return true
	}
	now := time.Now()
	c.received = append(slices.DeleteFunc(c.received, func(t time.Time) bool { return now.Sub(t) > time.Second }), now)
	if len(c.received) > limit {
		c.server.stats.Violations++
		c.close(websocket.StatusPolicyViolation, "Too many requests")
	}
	return len(c.received) <= limit
}

// login acks a good login, after the rule's delay.
func (c *session) login(ack func()) {
	c.loginAck, c.loginAt = ack, time.Now().Add(c.server.rules.LoginDelay)
	if c.server.rules.LoginDelay == 0 {
		c.finishLogin()
	}
}

func (c *session) finishLogin() {
	c.loginAck()
	c.loggedIn, c.loginAck = true, nil
}

// mayAsk counts a subscribe for n channels, of which added are new, and returns the rule that it breaks, or "".
func (c *session) mayAsk(n, added int) string {
	s := c.server
	s.stats.Subscribes += n
	switch {
	case c.loginAck != nil:
		s.stats.Violations++
		return "the login is not finished"
	case s.rules.TopicsPerFrame > 0 && n > s.rules.TopicsPerFrame:
		return "too many topics in one request"
	case s.rules.TopicsPerSocket > 0 && len(c.channels)+added > s.rules.TopicsPerSocket:
		return "too many subscriptions"
	}
	return ""
}

func (c *session) subscribe(channel string) {
	c.channels[channel] = true
	if p := c.server.playback; p != nil {
		p.subscribes[channel]++
	}
}

func (c *session) enqueue(out outgoing) {
	if len(c.queue) >= maxQueued {
		c.drop()
	} else if !c.stalled {
		c.queue = append(c.queue, out)
	}
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// say sends a frame that is not data.
func (c *session) say(format string, args ...any) {
	c.enqueue(outgoing{frame: fmt.Appendf(nil, format, args...)})
}

// close ends the session in good order, after what is queued.
func (c *session) close(code websocket.StatusCode, reason string) {
	c.enqueue(outgoing{then: func() { _ = c.ws.Close(code, reason) }})
	c.stalled, c.closing = true, true
	clear(c.channels)
}

// drop cuts the session at once.
func (c *session) drop() {
	s := c.server
	if i := slices.Index(s.sessions, c); i >= 0 {
		s.sessions = slices.Delete(slices.Clone(s.sessions), i, i+1)
		if s.rules.Linger > 0 && s.rules.MaxConnections > 0 {
			s.pending.lingering = append(s.pending.lingering, time.Now().Add(s.rules.Linger))
		}
	}
	c.cancel()
}
