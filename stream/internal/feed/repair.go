package feed

import (
	"time"

	"github.com/pricewatch/pricewatch/reconnect"
)

// repair paces the requests for a snapshot.
type repair struct {
	timer   timer
	waits   *reconnect.Backoff
	wholeAt time.Time // when the last snapshot came
	backoff time.Time // the end of the last wait that after set
}

// after plans a request, after a wait that grows until the state stays whole for a while.
func (r *repair) after(e *env, policy reconnect.Policy, wasWhole bool, now time.Time) {
	if !r.timer.at.IsZero() && r.timer.at.Equal(r.backoff) {
		return
	}
	if r.waits == nil {
		r.waits = reconnect.New(policy)
	}
	var uptime time.Duration
	if wasWhole {
		uptime = now.Sub(r.wholeAt)
	}
	r.backoff = now.Add(r.waits.Next(uptime))
	e.timers.set(&r.timer, r.backoff)
}

// await plans another request, in case the one just made of the stream brings nothing.
func (r *repair) await(e *env, now time.Time) { e.timers.set(&r.timer, now.Add(e.Timeout)) }
