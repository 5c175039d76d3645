package recording

import (
	"context"
	"time"

	"github.com/pricewatch/pricewatch/reconnect"
)

// Pacer spaces entries as they were recorded, Speed times faster. With no Speed it never waits.
type Pacer struct {
	Speed float64

	first, started time.Time
}

// Wait returns when an entry recorded at the given time is due.
func (p *Pacer) Wait(ctx context.Context, at time.Time) error {
	if p.first.IsZero() {
		p.first, p.started = at, time.Now()
	}
	if p.Speed > 0 {
		due := time.Duration(min(float64(at.Sub(p.first))/p.Speed, 1<<62))
		if wait := due - time.Since(p.started); wait > 0 {
			return reconnect.Sleep(ctx, wait)
		}
	}
	return ctx.Err()
}
