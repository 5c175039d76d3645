package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/pricewatch/pricewatch/cmd/pricewatch/internal/screen"
	"github.com/pricewatch/pricewatch/internal/text"
	"github.com/pricewatch/pricewatch/stream"
)

// serveMetrics claims the address now, and returns what starts serving once clients is filled.
func (w *watcher) serveMetrics(addr string, clients statsSource) (start func(), err error) {
	if addr == "" {
		return func() {}, nil
	}
	listener, err := new(net.ListenConfig).Listen(context.Background(), "tcp", addr)
	if err != nil {
		return nil, usagef("--metrics: %w; give a free address such as 127.0.0.1:9100", err)
	}
	registry := prometheus.NewRegistry()
	registry.MustRegister(clients, collectors.NewGoCollector())
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{}))
	mux.HandleFunc("GET /healthz", clients.health)
	mux.HandleFunc("GET /health", clients.health)
	server := &http.Server{Handler: mux, ReadHeaderTimeout: 10 * time.Second, WriteTimeout: 30 * time.Second}
	w.closers = append(w.closers, func() error { _, _ = server.Close(), listener.Close(); return nil })
	return func() {
		w.app.log.Info("serving metrics", "url", "http://"+listener.Addr().String()+"/metrics")
		go func() { _ = server.Serve(listener) }()
	}, nil
}

// statsSource is the clients, by venue.
type statsSource map[string]*stream.Client

// health fails while any feed is stale, or has yet to start.
func (s statsSource) health(w http.ResponseWriter, _ *http.Request) {
	var stale []string
	for venue, c := range s {
		subs := c.Stats().Subscriptions
		if len(subs) == 0 {
			stale = append(stale, venue+" has no subscription yet")
		}
		for _, sub := range subs {
			if !sub.State.Live {
				stale = append(stale, text.Printable(fmt.Sprintf("%s %s is stale: %s", venue, sub.Topic, screen.Why(sub.State))))
			}
		}
	}
	if stale != nil {
		http.Error(w, strings.Join(stale, "\n"), http.StatusServiceUnavailable)
		return
	}
	_, _ = io.WriteString(w, "ok\n")
}

// Describe sends nothing, since the topics are known only later.
func (statsSource) Describe(chan<- *prometheus.Desc) {}

func (s statsSource) Collect(out chan<- prometheus.Metric) {
	for venue, c := range s {
		stats, labels := c.Stats(), prometheus.Labels{"venue": venue}
		put := func(name, help string, value float64) {
			valueType := prometheus.GaugeValue
			if strings.HasSuffix(name, "_total") {
				valueType = prometheus.CounterValue
			}
			if metric, err := prometheus.NewConstMetric(prometheus.NewDesc("pricewatch_"+name, help, nil, labels), valueType, value); err == nil {
				out <- metric
			}
		}
		put("connections", "Connections that are open and logged in.", float64(stats.Connections))
		put("reconnects_total", "Connections opened in place of a lost one.", float64(stats.Reconnects))
		put("handovers_total", "Connections replaced while still open.", float64(stats.Handovers))
		put("frames_total", "Frames received.", float64(stats.Frames))
		put("drops_total", "Events dropped for slow consumers.", float64(stats.Drops))
		put("gaps_total", "Gaps flagged.", float64(stats.Gaps))
		put("decode_errors_total", "Frames that could not be read.", float64(stats.DecodeErrors))
		put("clock_offset_seconds", "How far the venue's clock is ahead of this one.", stats.ClockOffset.Seconds())
		for _, sub := range stats.Subscriptions {
			labels = prometheus.Labels{"venue": venue, "topic": sub.Topic}
			put("subscription_live", "1 while the subscription is live, and 0 while it is stale.", map[bool]float64{true: 1}[sub.State.Live])
			put("subscription_age_seconds", "Time since the subscription's last event.", sub.Age.Seconds())
			put("subscription_lag_seconds", "How far the subscription's last event was behind the venue's clock.", sub.Lag.Seconds())
			put("subscription_backlog", "Events waiting to be read.", float64(sub.Backlog))
		}
	}
}
