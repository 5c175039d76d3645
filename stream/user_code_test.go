package stream_test

import (
	"context"
	"log/slog"
	"sync/atomic"
	"testing"

	"github.com/pricewatch/pricewatch/auth"
	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/stream"
	ts "github.com/pricewatch/pricewatch/testserver"
)

// stuckWriter returns from no write until its context ends.
type stuckWriter struct {
	ctx     context.Context
	entered atomic.Bool
}

func (w *stuckWriter) Write(p []byte) (int, error) {
	w.entered.Store(true)
	<-w.ctx.Done()
	return len(p), nil
}

func TestDataFlowsWhileTheLogsWriterBlocks(t *testing.T) {
	each(t, []ts.Venue{ts.Binance, ts.Oracle, ts.EdgeX}, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		writer := &stuckWriter{ctx: r.ctx}
		r.replaceClient(describe(v, r.fake.URL, r.fake, stream.Network{}), stream.Options{Logger: slog.New(slog.NewTextHandler(writer, nil))})
		p := r.probe()
		p.roundTrip(1)
		r.reconnect(ts.Drop)
		r.until("the log is stuck", writer.entered.Load)
		p.roundTrip(2, feeds.CauseReconnect)
		r.until("it is live", func() bool { return p.state().Live })
		r.must(r.client.Close())
		if r.ctx.Err() != nil {
			t.Error("nothing moved until the writer returned")
		}
	})
}

func TestCloseReturnsInsideACredentialsSource(t *testing.T) {
	each(t, signedVenues, func(t *testing.T, v ts.Venue) {
		r := newRig(t, v, setup{})
		var toClose atomic.Pointer[stream.Client]
		var returned atomic.Bool
		source := auth.SourceFunc(func(ctx context.Context) (auth.Credentials, error) {
			if client := toClose.Load(); client != nil {
				_ = client.Close()
				returned.Store(true)
			}
			return r.fake.Credentials(ctx)
		})
		// The rig must not wait for a client that is deadlocked.
		unused := r.client
		defer func() { r.client = unused }()
		r.replaceClient(describe(v, r.fake.URL, source, stream.Network{}), stream.Options{})

		p := r.probe()
		toClose.Store(r.client)
		r.fake.Inject(ts.Drop)
		r.until("Close has returned", returned.Load)
		r.must(p.ended())
	})
}
