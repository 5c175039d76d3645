package stream

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/recording"
)

// Errors of a Recording, for errors.Is.
var (
	// ErrNotRecording means a foreign or damaged file, or a newer format.
	ErrNotRecording = recording.ErrFormat
	// ErrTruncated means that the file ends early. All before the cut was played.
	ErrTruncated = recording.ErrTruncated
)

// Recording is what a Recorder wrote, ready to play once.
type Recording struct {
	reader *recording.Reader
}

// OpenRecording reads the start of a recording, gzipped or not.
func OpenRecording(r io.Reader) (*Recording, error) {
	reader, err := recording.NewReader(r)
	if err != nil {
		return nil, err
	}
	return &Recording{reader}, nil
}

// Venue returns the name of the venue that was recorded.
func (r *Recording) Venue() string { return r.reader.Venue }

// Play passes the frames through the venue's decoders and the same checks as
// when they were live, and calls handle with every event of every subscription,
// in order and with its recorded receive time. It uses no network.
//
// speed is 1 for the recorded pace, more for faster, and 0 for no waits. Play
// stops at the first error from handle, and returns it.
func (r *Recording) Play(ctx context.Context, venue Venue, speed float64, handle func(feeds.Event) error) error {
	c := New(venue, nil)
	_ = c.Close() // a closed Client starts no goroutine, so only the entries move it
	if c.spec.Name != r.Venue() || c.spec.Route == nil {
		return fmt.Errorf("stream: %w: the recording is of %.40q, and not of %q", feeds.ErrConfig, r.Venue(), c.spec.Name)
	}
	var stop error
	p := player{client: c, feeds: map[int]*feed{}, members: map[int]*member{}, conns: map[int]*conn{}}
	p.handle = func(e feeds.Event) {
		if stop == nil {
			stop = handle(e)
		}
	}
	for pacer := (recording.Pacer{Speed: speed}); stop == nil; {
		entry, err := r.reader.Next()
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if err := pacer.Wait(ctx, entry.At); err != nil {
			return err
		}
		if err := p.play(entry); err != nil {
			return fmt.Errorf("%w: a %.20q entry: %w", ErrNotRecording, entry.Type, err)
		}
	}
	return stop
}

// player makes the calls that a live Client made on its feeds.
type player struct {
	client  *Client
	handle  func(feeds.Event)
	feeds   map[int]*feed
	members map[int]*member
	conns   map[int]*conn
	frame   Frame
}

var errOutOfPlace = errors.New("it does not fit the entries before it")

func (p *player) play(e recording.Entry) error {
	f, c := p.feeds[e.Feed], p.conns[e.Conn]
	l := p.leg(f, c)
	switch {
	case e.Type == recording.Catalog && p.client.spec.LoadCatalog != nil:
		return p.client.spec.LoadCatalog(e.Data)
	case e.Type == recording.Subscribe:
		return p.subscribe(e)
	case e.Type == recording.Unsubscribe && p.members[e.Member] != nil:
		m := p.members[e.Member]
		delete(p.members, e.Member)
		if m.feed.detach(m, e.At); m.feed.released {
			delete(p.feeds, m.feed.id)
		}
	case e.Type == recording.Join && f != nil && (c == nil || c.legs[f.route.Channel] == nil) && len(f.legs) < 2*MaxConnections:
		if c == nil {
			c = newConn(p.client, e.Conn, f.route.Endpoint)
			p.conns[e.Conn] = c
		}
		f.join(c, e.At)
	case e.Type == recording.Frame && c != nil:
		c.commit(&p.frame, c.interpret(e.Data, &p.frame), e.At)
	case e.Type == recording.Up && l != nil:
		l.raise(e.At)
	case e.Type == recording.Down && l != nil && e.Cause != "":
		l.lower(e.Cause, errConnecting, e.At)
	case e.Type == recording.Leave && l != nil && !l.up:
		if l.leave(e.At); len(c.legs) == 0 {
			delete(p.conns, e.Conn)
		}
	case e.Type == recording.Cover && l != nil && p.leg(f, p.conns[e.Other]) != nil:
		f.cover(l, p.leg(f, p.conns[e.Other]), e.At)
	case e.Type == recording.Expire && f != nil && f.lane(e.Kind) != nil:
		f.lane(e.Kind).expire(e.At)
	case e.Type == recording.Snapshot && f != nil && f.route.Snapshot != nil:
		book, ok := f.lane(feeds.KindBook).(*bookLane)
		if !ok {
			return errOutOfPlace
		}
		book.joinSnapshot(e.Data, e.At)
	default:
		return errOutOfPlace
	}
	return nil
}

func (p *player) leg(f *feed, c *conn) *leg {
	if f == nil || c == nil || c.legs[f.route.Channel] == nil || c.legs[f.route.Channel].feed != f {
		return nil
	}
	return c.legs[f.route.Channel]
}

func (p *player) subscribe(e recording.Entry) error {
	if kinds[e.Kind] == nil || p.members[e.Member] != nil {
		return errOutOfPlace
	}
	m := &member{id: e.Member, selector: feeds.Selector{Kind: e.Kind, Symbol: e.Symbol, Depth: e.Depth, Interval: e.Interval}}
	var err error
	if m.route, err = p.client.checkedRoute(m.selector); err != nil {
		return err
	}
	if p.feeds[e.Feed] == nil {
		p.feeds[e.Feed] = newFeed(p.client, e.Feed, m.route)
	}
	p.members[e.Member] = m
	kinds[e.Kind].replay(p.feeds[e.Feed], m, p.handle, e.At)
	return nil
}
