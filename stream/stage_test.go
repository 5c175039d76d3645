package stream_test

import (
	"bufio"
	"cmp"
	"context"
	"crypto/sha1"
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pricewatch/pricewatch/reconnect"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

// The opcodes of RFC 6455, and the bit that ends a message.
const (
	opContinuation byte = 0x0
	opText         byte = 0x1
	opClose        byte = 0x8
	opPing         byte = 0x9
	opPong         byte = 0xa
	finalFragment  byte = 0x80
)

// staging says what a stage does itself. It passes everything else on to the rig's fake.
type staging struct {
	// intercept sees each request first, and reports whether it has answered it.
	intercept func(http.ResponseWriter, *http.Request) bool
	// sockets has the stage accept upgrades. Each acks every request and sends only what the test says.
	sockets bool
	// greeting is sent on each of those sockets as it opens.
	greeting []string
	// noPongs leaves their pings unanswered.
	noPongs bool
	// venue describes the stage at a URL, in place of the rig's venue.
	venue  func(address string) stream.Venue
	client stream.Options
}

// stage is a loopback server in front of a fake, for input that the fake cannot produce.
type stage struct {
	*rig
	staging
	forward http.Handler
	serving sync.WaitGroup

	mu    sync.Mutex // guards peers
	peers []*stagePeer
}

// newStage starts a stage, and gives the rig a client of it.
func newStage(r *rig, plan staging) *stage {
	r.Helper()
	target, err := url.Parse("http" + strings.TrimPrefix(r.fake.URL, "ws"))
	r.must(err)
	s := &stage{rig: r, staging: plan, forward: &httputil.ReverseProxy{
		Rewrite:   func(request *httputil.ProxyRequest) { request.SetURL(target) },
		Transport: &http.Transport{DisableKeepAlives: true},
		ErrorLog:  log.New(io.Discard, "", 0),
	}}
	ctx, cancel := context.WithCancel(r.ctx)
	server := httptest.NewUnstartedServer(s)
	server.Config.BaseContext = func(net.Listener) context.Context { return ctx }
	server.Start()
	r.Cleanup(func() {
		cancel()
		server.Close()
		s.serving.Wait()
	})

	address := "ws" + strings.TrimPrefix(server.URL, "http")
	var venue stream.Venue = describe(r.fake.Venue, address, r.fake, stream.Network{})
	if plan.venue != nil {
		venue = plan.venue(address)
	}
	r.replaceClient(venue, plan.client)
	return s
}

// replaceClient gives the rig another client, with the rig's short waits.
func (r *rig) replaceClient(venue stream.Venue, opts stream.Options) {
	r.must(r.client.Close())
	opts.SendInterval = time.Nanosecond
	opts.Backoff = reconnect.Policy{Initial: time.Millisecond, Max: 5 * time.Millisecond}
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.NewTextHandler(r.logs, nil)))
	r.client = stream.New(venue, &opts)
}

func isUpgrade(request *http.Request) bool {
	return strings.EqualFold(request.Header.Get("Upgrade"), "websocket")
}

func (s *stage) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	s.serving.Add(1)
	defer s.serving.Done()
	switch {
	case s.intercept != nil && s.intercept(w, request):
	case s.sockets && isUpgrade(request):
		s.accept(w, request)
	default:
		s.forward.ServeHTTP(w, request)
	}
}

func (s *stage) accept(w http.ResponseWriter, request *http.Request) {
	conn, buffered, err := http.NewResponseController(w).Hijack()
	if err != nil {
		return
	}
	defer conn.Close()
	stop := context.AfterFunc(request.Context(), func() { _ = conn.Close() })
	defer stop()

	digest := sha1.Sum([]byte(request.Header.Get("Sec-WebSocket-Key") + "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"))
	fmt.Fprintf(conn, "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\nSec-WebSocket-Accept: %s\r\n\r\n",
		base64.StdEncoding.EncodeToString(digest[:]))
	p := &stagePeer{conn: conn}
	p.send(s.greeting...)
	s.mu.Lock()
	s.peers = append(s.peers, p)
	s.mu.Unlock()
	p.serve(buffered.Reader, !s.noPongs)
}

// peer waits for the connection with this index, and for that many subscribe requests on it.
func (s *stage) peer(index, subscribes int) *stagePeer {
	s.Helper()
	var p *stagePeer
	s.until(fmt.Sprintf("connection %d has sent %d subscribes", index, subscribes), func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		if index >= len(s.peers) {
			return false
		}
		p = s.peers[index]
		return int(p.subscribes.Load()) >= subscribes
	})
	return p
}

// stagePeer is the server's end of one socket. It never answers a Close frame.
type stagePeer struct {
	conn       net.Conn
	subscribes atomic.Int32
	sawClose   atomic.Bool
	ended      atomic.Bool

	mu       sync.Mutex // guards the fields below
	requests []string
	holding  bool
	held     []string // acks
}

// write sends one frame. A client that has gone is no error, since the test checks what it got.
func (p *stagePeer) write(head byte, payload string) {
	frame := []byte{head}
	switch size := len(payload); {
	case size < 126:
		frame = append(frame, byte(size))
	case size < 1<<16:
		frame = binary.BigEndian.AppendUint16(append(frame, 126), uint16(size))
	default:
		frame = binary.BigEndian.AppendUint64(append(frame, 127), uint64(size))
	}
	_, _ = p.conn.Write(append(frame, payload...))
}

func (p *stagePeer) send(messages ...string) {
	for _, message := range messages {
		p.write(finalFragment|opText, message)
	}
}

func (p *stagePeer) drop() { _ = p.conn.Close() }

// holdAcks keeps acks back until releaseAcks.
func (p *stagePeer) holdAcks() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.holding = true
}

func (p *stagePeer) releaseAcks() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.send(p.held...)
	p.holding, p.held = false, nil
}

// received returns the client's messages so far.
func (p *stagePeer) received() []string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return slices.Clone(p.requests)
}

func (p *stagePeer) serve(in *bufio.Reader, pongs bool) {
	defer p.ended.Store(true)
	var message []byte
	for {
		head, payload, err := readClientFrame(in)
		if err != nil {
			return
		}
		switch head & 0x0f {
		case opClose:
			p.sawClose.Store(true)
		case opPing:
			if pongs {
				p.write(finalFragment|opPong, string(payload))
			}
		case opText, opContinuation:
			message = append(message, payload...)
			if head&finalFragment != 0 {
				p.acknowledge(message)
				message = nil
			}
		}
	}
}

func readClientFrame(in *bufio.Reader) (head byte, payload []byte, err error) {
	read := func(n int) []byte {
		data := make([]byte, n)
		if err == nil {
			_, err = io.ReadFull(in, data)
		}
		return data
	}
	start := read(2)
	size := int(start[1] & 0x7f)
	switch size {
	case 126:
		size = int(binary.BigEndian.Uint16(read(2)))
	case 127:
		size = int(binary.BigEndian.Uint64(read(8)))
	}
	mask := read(4)
	payload = read(size)
	for i := range payload {
		payload[i] ^= mask[i%4]
	}
	return start[0], payload, err
}

// acknowledge accepts a request in the words of Binance or Spiral.
func (p *stagePeer) acknowledge(message []byte) {
	var request struct {
		Method string `json:"method"`
		ID     uint64 `json:"id"`
		Event  string `json:"event"`
	}
	_ = json.Unmarshal(message, &request) // what is not understood gets no answer
	var acks []string
	switch {
	case request.Method != "":
		acks = append(acks, fmt.Sprintf(`{"result":null,"id":%d}`, request.ID))
	case request.Event == "authenticate":
		acks = append(acks, `{"event":"authenticated"}`)
	case request.Event == "subscribe":
		acks = append(acks, `{"event":"subscribed","data":{}}`)
	}

	p.mu.Lock()
	defer p.mu.Unlock()
	p.requests = append(p.requests, string(message))
	if p.holding {
		p.held = append(p.held, acks...)
	} else {
		p.send(acks...)
	}
	if request.Method == "SUBSCRIBE" || request.Event == "subscribe" {
		p.subscribes.Add(1)
	}
}

// tradeFrame is trade n as Binance or Spiral sends it, n milliseconds after start.
func tradeFrame(venue ts.Venue, symbol string, start time.Time, n int) string {
	at := start.Add(time.Duration(n) * time.Millisecond)
	if venue == ts.Spiral {
		return fmt.Sprintf(`{"event":"trade","data":{"id":%d,"side":"bid","symbol":%q,"price":"%s","quantity":"1","timestamp":%d}}`,
			n, symbol, price(n), at.UnixMicro())
	}
	return fmt.Sprintf(`{"stream":"%s@trade","data":{"s":%q,"t":%d,"p":"%s","q":"1","T":%d,"m":false}}`,
		strings.ToLower(symbol), symbol, n, price(n), at.UnixMilli())
}

// accountFrame is an edgeX account frame with these groups of records.
func accountFrame(event string, at time.Time, groups string) string {
	return fmt.Sprintf(`{"type":"trade-event","content":{"event":%q,"time":%d,"data":{%s}}}`, event, at.UnixMilli(), groups)
}
