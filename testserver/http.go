package testserver

import (
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/pricewatch/pricewatch/feeds"
)

const maxRequest = 1 << 20 // a REST body or a client's frame

// reply is an HTTP answer.
type reply struct {
	status int
	body   string
}

func ok(format string, args ...any) *reply {
	return &reply{http.StatusOK, fmt.Sprintf(format, args...)}
}

var notFound = &reply{http.StatusNotFound, `{"message":"Not found"}`}

func (r *reply) write(w http.ResponseWriter) {
	w.Header().Set("Content-Type", "application/json")
	if !strings.HasPrefix(r.body, "{") {
		w.Header().Set("Content-Type", "text/html")
	}
	w.WriteHeader(r.status)
	_, _ = io.WriteString(w, r.body)
}

// SetReply answers every REST call to a path with this status and body, whatever
// its query and signature. A zero status gives the path back to the fake.
func (s *Server) SetReply(path string, status int, body string) {
	s.mu.Lock()
	defer s.unlock()
	if s.replies == nil {
		s.replies = map[string]*reply{}
	}
	if s.replies[path] = nil; status >= 200 && status <= 999 {
		s.replies[path] = &reply{status, body}
	}
}

func (s *Server) serveHTTP(w http.ResponseWriter, r *http.Request) {
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxRequest))
	if err != nil {
		(&reply{http.StatusRequestEntityTooLarge, `{"message":"The body is over the limit of 1 MiB"}`}).write(w)
		return
	}
	var c *session
	s.mu.Lock()
	w.Header().Set("Date", s.now().UTC().Format(http.TimeFormat))
	answer := s.obstacle(w.Header())
	if strings.EqualFold(r.Header.Get("Upgrade"), "websocket") {
		if s.rules.UndatedUpgrades {
			w.Header()["Date"] = nil
		}
		if s.stats.Dials++; answer == nil {
			c, answer = s.admit(r)
		}
	} else if s.stats.Requests++; answer == nil {
		if answer = s.replies[r.URL.Path]; answer == nil {
			answer = s.proto.rest(r, body)
		}
	}
	s.unlock()
	if answer != nil {
		answer.write(w)
		return
	}
	defer s.wg.Done()
	c.serve(w, r)
}

// snapshot answers a REST call for a book, through the faults that concern it.
func (s *Server) snapshot(r *http.Request, m *market, write func(feeds.Book) *reply) *reply {
	if s.playback != nil {
		return s.recordedSnapshot(r)
	}
	switch s.pending.take(StaleSnapshot, FailSnapshot) {
	case StaleSnapshot:
		return write(m.first)
	case FailSnapshot:
		return &reply{http.StatusInternalServerError, "Internal Server Error"}
	default:
		return write(m.book())
	}
}
