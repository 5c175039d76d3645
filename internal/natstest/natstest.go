// Package natstest runs a real NATS server in a test.
package natstest

import (
	"net"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"
	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Broker is a server with JetStream that can be stopped and started again.
type Broker struct {
	URL string

	tb      testing.TB
	options server.Options
	server  *server.Server
}

// New starts a broker on loopback, which stops at the end of the test.
func New(tb testing.TB) *Broker {
	tb.Helper()
	b := &Broker{tb: tb, options: server.Options{Host: "127.0.0.1", Port: server.RANDOM_PORT, JetStream: true, StoreDir: tb.TempDir(), NoLog: true, NoSigs: true}}
	b.Start()
	if addr, ok := b.server.Addr().(*net.TCPAddr); ok {
		b.options.Port = addr.Port
	}
	b.URL = b.server.ClientURL()
	tb.Cleanup(b.Stop)
	return b
}

// Start brings the broker up with the address and the store that it had.
func (b *Broker) Start() {
	b.tb.Helper()
	var err error
	if b.server, err = server.NewServer(b.options.Clone()); err != nil {
		b.tb.Fatal(err)
	}
	if b.server.Start(); !b.server.ReadyForConnections(20 * time.Second) {
		b.tb.Fatal("the broker did not start")
	}
}

// Stop shuts the broker down.
func (b *Broker) Stop() {
	b.server.Shutdown()
	b.server.WaitForShutdown()
}

// Messages returns all that the PRICEWATCH stream holds, or nothing if there is none yet.
func (b *Broker) Messages() (messages []*jetstream.RawStreamMsg) {
	b.tb.Helper()
	nc, err := nats.Connect(b.URL)
	if err != nil {
		b.tb.Fatal(err)
	}
	defer nc.Close()
	js, _ := jetstream.New(nc)
	stream, err := js.Stream(b.tb.Context(), "PRICEWATCH")
	if err != nil {
		return nil
	}
	if config := stream.CachedInfo().Config; config.MaxAge <= 0 || config.MaxBytes <= 0 {
		b.tb.Error("the stream's retention is not bounded")
	}
	for seq := uint64(1); seq <= stream.CachedInfo().State.LastSeq; seq++ {
		m, err := stream.GetMsg(b.tb.Context(), seq)
		if err != nil {
			b.tb.Fatal(err)
		}
		messages = append(messages, m)
	}
	return messages
}
