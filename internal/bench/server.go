package main

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/gorilla/websocket"
)

// server acks subscribes, and writes prebuilt bytes to a socket when it is told to.
type server struct {
	*httptest.Server
	tls     *tls.Config
	sockets chan net.Conn // each one that has had its first ack and its warm-up
}

func appendFrame(wire, frame []byte) []byte {
	switch n := len(frame); {
	case n < 126:
		wire = append(wire, 0x81, byte(n))
	case n < 1<<16:
		wire = binary.BigEndian.AppendUint16(append(wire, 0x81, 126), uint16(n))
	default:
		wire = binary.BigEndian.AppendUint64(append(wire, 0x81, 127), uint64(n))
	}
	return append(wire, frame...)
}

func newServer(w *workload) *server {
	if w.wire == nil {
		for _, frame := range w.frames {
			w.wire = appendFrame(w.wire, frame)
		}
	}
	s := &server{sockets: make(chan net.Conn, 1024)}
	s.Server = httptest.NewUnstartedServer(http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		switch {
		case websocket.IsWebSocketUpgrade(r):
			s.serveSocket(w, out, r)
		case r.URL.Path == "/api/v3/depth":
			_, _ = out.Write(w.snapshot)
		default:
			fmt.Fprint(out, `{"code":"SUCCESS","data":{"contractList":[{"contractId":"30000002","contractName":"ETHUSDC"}]}}`)
		}
	}))
	if !w.tls {
		s.Start()
		return s
	}
	s.StartTLS()
	s.tls = &tls.Config{RootCAs: x509.NewCertPool(), MinVersion: tls.VersionTLS13}
	s.tls.RootCAs.AddCert(s.Certificate())
	return s
}

func (s *server) socketURL() string { return "ws" + strings.TrimPrefix(s.URL, "http") }

func (s *server) serveSocket(w *workload, out http.ResponseWriter, r *http.Request) {
	ws, err := new(websocket.Upgrader).Upgrade(out, r, nil)
	if err != nil {
		return
	}
	defer ws.Close()
	ready := w.shape == oraclePrices // its URL is the subscription
	if ready {
		s.sockets <- ws.NetConn()
	}
	for {
		var request struct {
			Event, Type, Channel string
			ID                   json.Number
		}
		if ws.ReadJSON(&request) != nil {
			return
		}
		var wire []byte
		switch {
		case request.Event == "subscribe":
			wire = appendFrame(nil, []byte(`{"event":"subscribed"}`))
		case request.Type == "subscribe":
			wire = appendFrame(nil, fmt.Appendf(nil, `{"type":"subscribed","channel":%q}`, request.Channel))
		case request.ID != "":
			wire = appendFrame(nil, fmt.Appendf(nil, `{"result":null,"id":%s}`, request.ID))
		default:
			continue
		}
		for i := 0; i < len(w.warmUp) && !ready; i++ {
			wire = appendFrame(wire, w.warmUp[i])
		}
		if _, _ = ws.NetConn().Write(wire); !ready {
			ready = true
			s.sockets <- ws.NetConn()
		}
	}
}
