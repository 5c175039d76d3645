package socket

import (
	"errors"
	"sync"
	"time"
)

// checksPerLimit is how finely a pause is measured.
const checksPerLimit = 8

var errPaused = errors.New("this process was paused, so what waits in the socket is old")

// pauseWatch notices that the process has stood still. Bytes that came meanwhile
// would otherwise be dated when it woke.
type pauseWatch struct {
	limit time.Duration

	mu      sync.Mutex // guards the fields below
	awakeAt time.Time
	wallAt  time.Time // the same by the wall clock, as the monotonic one stops while the whole machine sleeps
	paused  bool
	timer   *time.Timer // nil once stopped
}

// watchPauses calls onPause after a pause longer than limit.
func watchPauses(limit time.Duration, onPause func()) *pauseWatch {
	now := time.Now()
	p := &pauseWatch{limit: limit, awakeAt: now, wallAt: now.Round(0)}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.timer = time.AfterFunc(limit/checksPerLimit, func() {
		if p.pausedBy(time.Now()) {
			onPause()
			return
		}
		p.mu.Lock()
		defer p.mu.Unlock()
		if p.timer != nil {
			p.timer.Reset(limit / checksPerLimit)
		}
	})
	return p
}

// pausedBy notes that the process is running at now, and reports whether it has ever paused.
func (p *pauseWatch) pausedBy(now time.Time) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	away := max(now.Sub(p.awakeAt), now.Sub(p.wallAt))
	p.paused = p.paused || away > p.limit+p.limit/checksPerLimit
	p.awakeAt, p.wallAt = now, now.Round(0)
	return p.paused
}

func (p *pauseWatch) stop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.timer.Stop()
	p.timer = nil
}
