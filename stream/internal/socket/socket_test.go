package socket

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coder/websocket"

	"github.com/pricewatch/pricewatch/feeds"
)

// readInBackground hands over each message, and goes on when it has been taken.
func readInBackground(t *testing.T, s *Socket) <-chan string {
	messages := make(chan string)
	go func() {
		for {
			message, err := read(s)
			if err != nil {
				return
			}
			select {
			case messages <- message:
			case <-t.Context().Done():
				return
			}
		}
	}()
	return messages
}

// startPing returns where the outcome of a Ping will be, and the pong that answers it.
func startPing(ctx context.Context, s *Socket, p *peer) (outcome chan error, answer []byte) {
	outcome = make(chan error, 1)
	go func() { outcome <- s.Ping(ctx) }()
	_, payload := p.receive()
	return outcome, frame(pong, payload)
}

func TestAPongInMidMessageCountsOnlyOnceTheMessageIsDealtWith(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, p := connect(t)
		defer hangUp(s)
		messages := readInBackground(t, s)
		outcome, answer := startPing(t.Context(), s, p)
		for _, frames := range [][][]byte{{frame(textStart, "a"), answer}, {frame(finalPart, "b")}} {
			p.send(frames...)
			synctest.Wait()
			if len(outcome) > 0 {
				t.Fatal("Ping returned before the message was dealt with")
			}
		}
		if got := <-messages; got != "ab" {
			t.Errorf("got %q", got)
		}
		if err := <-outcome; err != nil {
			t.Error(err)
		}
	})
}

func TestEarlierMessagesAreFinishedBeforeAPongIsSeen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, p := connect(t)
		defer hangUp(s)
		outcome, answer := startPing(t.Context(), s, p)
		p.send(frame(wholeText, "a"), answer)
		expectMessage(t, s, "a")
		finished := make(chan struct{})
		go func() { _, _ = s.Next(func() { <-finished }) }()
		synctest.Wait()
		if len(outcome) > 0 {
			t.Fatal("Ping returned before finish did")
		}
		close(finished)
		if err := <-outcome; err != nil {
			t.Error(err)
		}
	})
}

func TestCloseEndsAPingThatWaitsForAnUnfinishedMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, p := connect(t)
		readInBackground(t, s)
		outcome, answer := startPing(t.Context(), s, p)
		p.send(frame(textStart, "a"), answer)
		synctest.Wait()
		hangUp(s)
		synctest.Wait()
		if len(outcome) == 0 || <-outcome == nil {
			t.Error("Ping did not fail")
		}
	})
}

func TestThePeersPingIsAnswered(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, p := connect(t)
		defer hangUp(s)
		readInBackground(t, s)
		<-time.After(time.Minute)
		p.send(frame(ping, "hello"))
		if first, payload := p.receive(); first != pong || payload != "hello" {
			t.Errorf("got frame %#x with %q", first, payload)
		}
		if !s.Heard().Equal(time.Now()) {
			t.Errorf("the peer was last heard %v ago", time.Since(s.Heard()))
		}
	})
}

func TestCloseSendsACloseFrameAndWaitsForNoAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, p := connect(t)
		began := time.Now()
		go s.Close(websocket.StatusGoingAway)
		if first, payload := p.receive(); first != closing || payload != "\x03\xe9" {
			t.Errorf("got frame %#x with %q", first, payload)
		}
		if _, err := p.in.ReadByte(); !errors.Is(err, io.EOF) || time.Since(began) > 0 {
			t.Errorf("got %v after %v, want the end at once", err, time.Since(began))
		}
	})
}

func TestCloseGivesUpOnAPeerThatIsNotReading(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, _ := connect(t)
		began := time.Now()
		hangUp(s)
		if took := time.Since(began); took != goodbyeWait {
			t.Errorf("it took %v", took)
		}
	})
}

func TestTheVenuesCloseFrameGivesItsCodeAndReason(t *testing.T) {
	s := serve(t, Config{MaxMessage: maxMessage}, func(ws *websocket.Conn) {
		_ = ws.Close(websocket.StatusPolicyViolation, "too many")
	})
	_, err := read(s)
	got, _ := errors.AsType[*feeds.VenueError](err)
	if got == nil || *got != (feeds.VenueError{Err: errClosedByVenue, Code: "1008", Message: "too many"}) {
		t.Errorf("got %v", err)
	}
}

func TestARedirectIsARefusalWithItsWholeAnswer(t *testing.T) {
	body := strings.Repeat("x", 5000)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/elsewhere" {
			t.Error("the redirect was followed")
			return
		}
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(http.StatusFound)
		_, _ = io.WriteString(w, body)
	}))
	defer server.Close()
	_, answer, err := Dial(t.Context(), Config{Transport: server.Client().Transport, URL: server.URL})
	if err == nil || answer.Status != http.StatusFound {
		t.Errorf("got status %d and %v", answer.Status, err)
	}
	if string(answer.Body) != body || answer.Header.Get("Location") == "" {
		t.Errorf("got %d bytes and %v", len(answer.Body), answer.Header)
	}
}

func TestARefusalThatIsCutOffKeepsItsHeaderButNotItsBody(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", "100")
		w.WriteHeader(http.StatusTooManyRequests)
		_, _ = io.WriteString(w, `{"key":"half-a-sec`)
	}))
	defer server.Close()
	_, answer, _ := Dial(t.Context(), Config{Transport: server.Client().Transport, URL: server.URL})
	if answer.Status != http.StatusTooManyRequests || answer.Body != nil {
		t.Errorf("got status %d and %q", answer.Status, answer.Body)
	}
}

func TestWhatWaitedThroughAPauseOfTheProcessIsNotDelivered(t *testing.T) {
	testPause(t, func(p *pauseWatch, start time.Time) { p.awakeAt = start })
}

func TestWhatWaitedThroughASleepOfTheMachineIsNotDelivered(t *testing.T) {
	testPause(t, func(p *pauseWatch, start time.Time) { p.wallAt = start })
}

// testPause has one of the clocks show a pause.
func testPause(t *testing.T, setBack func(p *pauseWatch, start time.Time)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		s, p := connect(t)
		defer hangUp(s)
		<-time.After(10 * maxPause) // quiet, but awake
		p.send(frame(wholeText, "new"))
		expectMessage(t, s, "new")

		pauses := s.wire.pauses
		pauses.mu.Lock()
		setBack(pauses, time.Now().Add(-2*maxPause))
		pauses.mu.Unlock()
		p.send(frame(wholeText, "old"))
		if got, err := read(s); !errors.Is(err, errPaused) {
			t.Errorf("got %q and %v", got, err)
		}
	})
}
