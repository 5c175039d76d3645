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
	paused  bool
	timer   *time.Timer // nil once stopped
}

// watchPauses calls onPause after a pause longer than limit.
func watchPauses(limit time.Duration, onPause func()) *pauseWatch {
	p := &pauseWatch{limit: limit, awakeAt: time.Now()}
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
	// The monotonic clock stops while the whole machine sleeps, so the wall clock counts too.
	away := max(now.Sub(p.awakeAt), time.Duration(now.UnixNano()-p.awakeAt.UnixNano()))
	p.paused = p.paused || away > p.limit+p.limit/checksPerLimit
	p.awakeAt = now
	return p.paused
}

func (p *pauseWatch) stop() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.timer.Stop()
	p.timer = nil
}
