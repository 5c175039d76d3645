package auth

import (
	"crypto/sha256"
	"slices"
	"sort"
	"sync"
	"time"
)

const (
	maxSpans = 1 << 16          // per key
	maxKeys  = 1 << 12          // before idle ones are forgotten
	maxAhead = 55 * time.Second // that a stamp may run ahead of the clock
)

// stamps is process-wide, because a venue remembers timestamps by key, whichever
// client sent them.
var stamps = struct {
	sync.Mutex // guards used
	used       map[stampKey]ledger
}{used: map[stampKey]ledger{}}

type stampKey struct {
	credentials [sha256.Size]byte
	unit        time.Duration
}

// ledger is the ticks given out, as sorted spans. A high-water mark would be
// smaller, but would strand every stamp in the future once the clock is set back.
type ledger []span

type span struct{ from, to int64 } // to is exclusive

// Stamp returns a time to sign with: the first tick of unit, from Now on, that
// this process has not yet given to these credentials. A zero unit is a
// millisecond. If ticks are asked for so fast that they would run 55s ahead of
// the clock, they repeat instead.
func (c *Clock) Stamp(creds Credentials, unit time.Duration) time.Time {
	unit = max(unit, time.Millisecond)
	key := stampKey{sha256.Sum256([]byte(creds.Key.Reveal() + "\x00" + creds.PrivateKey.Reveal())), unit}
	memory := int64(3 * MaxCorrection / unit)

	stamps.Lock()
	defer stamps.Unlock()
	now := c.Now().UnixNano() / int64(unit)
	if len(stamps.used) >= maxKeys {
		for k, l := range stamps.used {
			if k.unit == unit && l[len(l)-1].to < now-memory {
				delete(stamps.used, k)
			}
		}
	}
	l := stamps.used[key]
	for len(l) > 0 && (l[0].to < now-memory || len(l) >= maxSpans) {
		l = l[1:]
	}
	l, tick := l.take(now, int64(maxAhead/unit))
	stamps.used[key] = l
	return time.Unix(0, tick*int64(unit))
}

func (l ledger) take(now, ahead int64) (ledger, int64) {
	i := sort.Search(len(l), func(i int) bool { return l[i].to >= now })
	if i == len(l) || l[i].from > now {
		l = slices.Insert(l, i, span{now, now})
	}
	tick := l[i].to
	if tick-now > ahead {
		return l, now
	}
	if l[i].to++; i+1 < len(l) && l[i+1].from == l[i].to {
		l[i].to = l[i+1].to
		l = slices.Delete(l, i+1, i+2)
	}
	return l, tick
}
