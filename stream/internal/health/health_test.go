package health

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
)

var (
	errDown       = errors.New("down")
	errUnreadable = errors.New("unreadable")
	errIncomplete = errors.New("incomplete")
)

// troubles has one entry for each fact, nearest to the root first.
var troubles = []struct {
	reason Reason
	says   string
	set    func(*Facts)
}{
	{Blocked, "Block", func(f *Facts) { f.Blocked = true }},
	{Disconnected, "down", func(f *Facts) { f.Down = errDown }},
	{Halted, "BREAK", func(f *Facts) { f.Status = "BREAK" }},
	{Undecodable, "unreadable", func(f *Facts) { f.Unreadable = errUnreadable }},
	{Silent, "30s", func(f *Facts) { f.Silence = 30 * time.Second }},
	{Crossed, "bid is above", func(f *Facts) { f.Crossed = true }},
	{Syncing, "incomplete", func(f *Facts) { f.Incomplete = errIncomplete }},
	{Late, "5m0s", func(f *Facts) { f.Lag = 5 * time.Minute }},
}

func TestEveryMixOfTroublesIsStaleForTheOneNearestTheRoot(t *testing.T) {
	for mix := 1; mix < 1<<len(troubles); mix++ {
		facts, root := Facts{Cause: feeds.CauseReconnect}, len(troubles)
		for i, trouble := range troubles {
			if mix&(1<<i) != 0 {
				trouble.set(&facts)
				root = min(root, i)
			}
		}
		got, want := Judge(facts), troubles[root]
		if got.Reason != want.reason || !strings.Contains(got.Err.Error(), want.says) {
			t.Fatalf("%+v gives %v, want %s with %q", facts, got, want.reason, want.says)
		}
		if again := Judge(facts); again != got {
			t.Fatalf("%+v gives verdicts that are not equal", facts)
		}
	}
}

func TestASymbolWithNoTroubleIsLiveWhateverEndedItsLastConnection(t *testing.T) {
	for _, facts := range []Facts{{}, {Cause: feeds.CauseSilence}} {
		if got := Judge(facts); got != (Verdict{Reason: Live}) {
			t.Errorf("%+v gives %v", facts, got)
		}
	}
}

func TestASymbolThatIsDownSaysWhy(t *testing.T) {
	for cause, want := range map[feeds.Cause]Reason{
		"":                     Connecting,
		feeds.CauseReconnect:   Disconnected,
		feeds.CauseSilence:     Silent,
		feeds.CauseUndecodable: Undecodable,
		feeds.CauseSequence:    Syncing,
	} {
		if got := Judge(Facts{Down: errDown, Cause: cause}); got != (Verdict{want, errDown}) {
			t.Errorf("cause %q gives %v, want %s", cause, got, want)
		}
	}
}

func TestSilenceWrapsErrSilent(t *testing.T) {
	if err := Judge(Facts{Silence: time.Second}).Err; !errors.Is(err, ErrSilent) {
		t.Errorf("got %v", err)
	}
}
