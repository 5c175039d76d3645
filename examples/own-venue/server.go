package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"

	"github.com/pricewatch/pricewatch/feeds"
)

// startAcme stands in for the exchange. It hangs up after every two trades.
func startAcme() *httptest.Server {
	var lastID atomic.Int64
	return httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ws, err := websocket.Accept(w, r, nil)
		if err != nil {
			return
		}
		defer ws.Close(websocket.StatusGoingAway, "")
		var login, subscribe message
		if wsjson.Read(r.Context(), ws, &login) != nil || login.Key != "acme-key" {
			_ = wsjson.Write(r.Context(), ws, message{Op: "login", Error: "unknown key"})
			return
		}
		_ = wsjson.Write(r.Context(), ws, message{Op: "login"})
		if wsjson.Read(r.Context(), ws, &subscribe) != nil {
			return
		}
		_ = wsjson.Write(r.Context(), ws, subscribe)
		for range 2 {
			_ = wsjson.Write(r.Context(), ws, message{
				Op: "trade", Symbol: subscribe.Symbol, ID: fmt.Sprint(lastID.Add(1)),
				Price: feeds.Some(feeds.Dec("2650.10")), Size: feeds.Some(feeds.Dec("3")),
			})
		}
	}))
}
