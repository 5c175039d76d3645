package relay

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/pricewatch/pricewatch/feeds"
)

var streamConfig = jetstream.StreamConfig{
	Name:       "PRICEWATCH",
	Subjects:   []string{"pricewatch.>"},
	MaxAge:     24 * time.Hour,
	MaxBytes:   256 << 20,
	Duplicates: 10 * time.Minute, // how far one relay may lag another
}

// headerRoom is left in the broker's largest message for the id.
const headerRoom = 1024

// send publishes a batch, and returns how many at its start are done with.
func (r *Relay) send(ctx context.Context, batch []*message) (int, error) {
	if !r.nc.IsConnected() {
		return 0, errors.New("the broker cannot be reached")
	}
	ctx, cancel := context.WithTimeout(ctx, ackTimeout)
	defer cancel()
	var acks []jetstream.PubAckFuture
	var failure error
	for _, m := range batch {
		if failure = r.prepare(ctx, m); failure != nil {
			break
		}
		if int64(len(m.data)+headerRoom) > r.nc.MaxPayload() {
			if len(acks) > 0 {
				break // it heads the next batch
			}
			r.log.Warn("an event is over the broker's max_payload; dropping it, and flagging the gap", "subject", m.subject, "bytes", len(m.data))
			r.rejected[m.subject] = addGap(feeds.Gap{Cause: feeds.CauseUndecodable, Count: 1}, m.event.Meta().Gap)
			return 1, nil
		}
		var ack jetstream.PubAckFuture
		// The library's own retries could put one message after a later one.
		if ack, failure = r.js.PublishAsync(m.subject, m.data, jetstream.WithMsgID(m.id), jetstream.WithRetryAttempts(0)); failure != nil {
			break
		}
		acks = append(acks, ack)
	}
	for i, ack := range acks {
		select {
		case <-ack.Ok():
		case err := <-ack.Err():
			if errors.Is(err, jetstream.ErrNoStreamResponse) {
				clear(r.started) // the stream is gone, or not back yet
			}
			return i, err
		case <-ctx.Done():
			return i, ctx.Err()
		}
	}
	return len(acks), failure
}

// prepare makes sure that m has a stream, and flags a gap before it if one is owed.
func (r *Relay) prepare(ctx context.Context, m *message) error {
	gap, owed := r.rejected[m.subject]
	if !r.started[m.subject] {
		stream, err := r.stream(ctx, m.subject)
		if err != nil {
			return err
		}
		// Messages from before mean a restart or a second relay. If another relay
		// has covered the time between, the broker drops this copy, gap and all.
		if _, err = stream.GetLastMsgForSubject(ctx, m.subject); err == nil {
			gap, owed = addGap(gap, &feeds.Gap{Cause: feeds.CauseReconnect}), true
		} else if !errors.Is(err, jetstream.ErrMsgNotFound) {
			return err
		}
		r.started[m.subject] = true
	}
	if owed {
		delete(r.rejected, m.subject)
		m.event = withGap(m.event, gap)
		m.data = feeds.AppendJSON(nil, m.event)
	}
	return nil
}

func (r *Relay) stream(ctx context.Context, subject string) (jetstream.Stream, error) {
	name, err := r.js.StreamNameBySubject(ctx, subject)
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return r.js.CreateStream(ctx, streamConfig)
	} else if err != nil {
		return nil, err
	}
	return r.js.Stream(ctx, name)
}
