package testserver

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/coder/websocket"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/recording"
)

const (
	// interestWait is how long playback waits for a bot to ask for what the recording had.
	interestWait = time.Second
	// returnWait is how long it waits for a bot to come back to a channel after a break.
	returnWait     = time.Minute
	playbackWindow = 4096 // frames queued for a client, and frames remembered
)

// playback is a recording being served.
type playback struct {
	pacer  recording.Pacer
	done   bool
	err    error
	primed bool // the entries before the first subscription have been read

	channels   map[int]string          // by feed
	carriers   map[string]map[int]bool // the recorded connections that have each channel up
	subscribes map[string]int          // how often a client has asked for each channel
	served     map[string]int          // and how often when it last came up
	upAt       time.Time               // a client that came later has had no part of the recorded connection
	snapshotAt time.Time
	catalog    []byte
	snapshots  map[string][]byte // by symbol, until fetched
	recent     map[[sha256.Size]byte]int
	older      map[[sha256.Size]byte]int
}

// Replay starts a fake of the recorded venue that sends the recorded frames, so
// that a bot meets them with its code unchanged. speed is 1 for the recorded
// pace and 0 for no waits. opts may be nil.
//
// Playback starts at the first subscription. At each recorded break the fake
// closes the connection and waits for the bot to return. Redundant connections
// are served as one.
func Replay(file io.Reader, speed float64, opts *Options) (*Server, error) {
	reader, err := recording.NewReader(file)
	if err != nil {
		return nil, err
	}
	p := &playback{
		pacer: recording.Pacer{Speed: speed}, channels: map[int]string{}, carriers: map[string]map[int]bool{},
		subscribes: map[string]int{}, served: map[string]int{}, snapshots: map[string][]byte{}, recent: map[[sha256.Size]byte]int{},
	}
	s, err := start(Venue(reader.Venue), *cmp.Or(opts, &Options{}), p)
	if err != nil {
		return nil, err
	}
	s.wg.Go(func() {
		err := s.play(reader)
		s.mu.Lock()
		defer s.unlock()
		p.done, p.primed, p.err = true, true, err
	})
	return s, nil
}

// Played waits until a Replay has sent its last frame, and returns any error in the recording.
func (s *Server) Played(ctx context.Context) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.playback == nil {
		return errors.New("testserver: this fake serves no recording")
	}
	if !s.wait(ctx, func() bool { return s.playback.done }) {
		return cmp.Or(ctx.Err(), s.ctx.Err())
	}
	return s.playback.err
}

func (s *Server) play(reader *recording.Reader) error {
	for {
		e, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if err := s.playback.pacer.Wait(s.ctx, e.At); err != nil {
			return err
		}
		s.mu.Lock()
		s.playEntry(e)
		s.unlock()
	}
}

// pause waits for the bot, and then takes up the recorded pace afresh.
func (s *Server) pause(limit time.Duration, ready func() bool) {
	if ready() {
		return
	}
	ctx, cancel := context.WithTimeout(s.ctx, limit)
	defer cancel()
	s.wakeAll()
	s.wait(ctx, ready)
	s.playback.pacer = recording.Pacer{Speed: s.playback.pacer.Speed}
}

func (s *Server) playEntry(e recording.Entry) {
	p := s.playback
	channel := p.channels[e.Feed]
	switch e.Type {
	case recording.Catalog:
		p.catalog = e.Data
	case recording.Subscribe:
		p.channels[e.Feed] = e.Channel
	case recording.Up:
		if p.primed = true; len(p.carriers[channel]) == 0 {
			p.carriers[channel] = map[int]bool{}
			s.awaitInterest(channel)
		}
		p.carriers[channel][e.Conn], p.upAt = true, time.Now()
	case recording.Down:
		if delete(p.carriers[channel], e.Conn); len(p.carriers[channel]) > 0 || e.Cause == feeds.CauseSequence {
			return // for a book that failed a check, the bot subscribes again by itself
		}
		// A snapshot that reached the bot only after the break would be of no use to it.
		settled := p.snapshotAt.Add(interestWait / 2)
		s.pause(time.Until(settled), func() bool { return time.Now().After(settled) })
		for _, c := range s.sessions {
			if c.channels[channel] && c.ws != nil && c.openedAt.Before(p.upAt) {
				c.close(websocket.StatusGoingAway, "a break in the recording")
			}
		}
	case recording.Snapshot:
		symbol := symbolIn(e.Path)
		if p.snapshots[symbol] = e.Data; p.subscribes[channel] > 0 {
			s.pause(10*interestWait, func() bool { return p.snapshots[symbol] == nil })
		}
	case recording.Frame:
		s.playFrame(e)
	default:
	}
}

func (s *Server) awaitInterest(channel string) {
	p := s.playback
	s.pause(1<<62, func() bool { return len(p.subscribes) > 0 })
	limit := interestWait
	if p.served[channel] > 0 {
		limit = returnWait
	}
	s.pause(limit, func() bool {
		return p.subscribes[channel] > p.served[channel] && slices.ContainsFunc(s.sessions, func(c *session) bool {
			return c.ws != nil && c.channels[channel]
		})
	})
	p.served[channel] = p.subscribes[channel]
}

func (s *Server) playFrame(e recording.Entry) {
	p := s.playback
	// A frame that another connection has just brought is a redundant copy.
	key := sha256.Sum256(e.Data)
	if first := cmp.Or(p.recent[key], p.older[key]); first != 0 && first != e.Conn && (p.carriers[e.Channel][first] || p.carriers[e.Wildcard][first]) {
		return
	}
	if p.recent[key] = e.Conn; len(p.recent) >= playbackWindow {
		p.recent, p.older = map[[sha256.Size]byte]int{}, p.recent
	}
	s.pause(returnWait, func() bool {
		return !slices.ContainsFunc(s.sessions, func(c *session) bool { return len(c.queue) > playbackWindow })
	})
	if e.Channel != "" {
		s.sendBytes(e.Channel, e.Wildcard, e.Data)
		return
	}
	for _, c := range s.sessions { // a broken frame goes to those who share its connection
		for channel := range c.channels {
			if p.carriers[channel][e.Conn] {
				c.enqueue(outgoing{frame: e.Data})
				break
			}
		}
	}
}

func symbolIn(path string) string {
	u, err := url.Parse(path)
	if err != nil {
		return ""
	}
	return u.Query().Get("symbol")
}

var notRecorded = &reply{http.StatusServiceUnavailable, "The recording has no reply for this"}

// recordedSnapshot answers when playback reaches the next one for the symbol.
func (s *Server) recordedSnapshot(r *http.Request) *reply {
	p, symbol := s.playback, r.URL.Query().Get("symbol")
	s.wait(r.Context(), func() bool { return p.snapshots[symbol] != nil || p.done })
	body := p.snapshots[symbol]
	if body == nil {
		return notRecorded
	}
	delete(p.snapshots, symbol)
	p.snapshotAt = time.Now()
	return ok("%s", body)
}

func (s *Server) recordedCatalog(r *http.Request) *reply {
	p := s.playback
	if s.wait(r.Context(), func() bool { return p.primed || p.catalog != nil }); p.catalog == nil {
		return notFound
	}
	return ok("%s", p.catalog)
}
