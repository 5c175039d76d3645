package stream

import (
	"testing"
	"time"
)

func TestAPauseOfThisProcessIsNoDeadPeer(t *testing.T) {
	c, heard := &conn{client: &Client{opts: Options{Heartbeat: time.Second}}}, time.Now()
	for _, step := range []struct {
		after time.Duration
		dead  bool
	}{{0, false}, {time.Minute, false}, {61 * time.Second, false}, {62 * time.Second, true}} {
		if err := c.overdue(&agenda{now: heard.Add(step.after)}, heard); (err != nil) != step.dead {
			t.Errorf("after %v: %v", step.after, err)
		}
	}
}
