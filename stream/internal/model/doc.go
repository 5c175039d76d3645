// Package model holds the model test of package stream, and no other code.
//
// The test runs one world for each fake venue, with one connection and with two.
// A world publishes numbered events, upsets the venue, and lets consumers come,
// go and fall behind. It drives stream by its exported API alone.
//
// A series is the venue's log of one kind and symbol. Every entry's value holds
// its number, so an event maps to exactly one entry, and the log needs to keep
// only what became of recent entries. A judge follows one series for one
// consumer, and knows nothing of the client.
//
// A world runs in rounds:
//
//	storm    bursts of events among overlapping faults, pauses and new subscribers
//	quiet    one symbol ticks; no other may be left live with an old value
//	settled  every symbol ticks; every view is the venue's, live and fresh
//
// Between storms it checks that silence is noticed, and that no symbol starves.
//
// An event from before a gap must never be Fresh again, and neither goroutines nor
// the heap may grow.
//
// # The one exemption
//
// The client does not yet report an order or position that ends during an outage,
// as that takes a reconciliation by REST. So the judge lets the gap stand for an
// order's missed end, and asks only for the orders that are still open. The model's
// positions never end. See followsOpenOrders and currentAsFarAsKnown.
//
// # What is not a fault
//
//   - Entries that a muted venue withholds, unless the consumer's StaleAfter must show it.
//   - A withheld book update, until the next one shows the hole.
//   - A ticker or other state that skips a value when another connection takes over,
//     as long as every value skipped was sent and the newest follows.
//   - State, or an open order, that is said once more after a gap.
//   - An order's update that follows a newer one of another order. Orders are
//     merged, and judged, by the progress of each.
//
// # Running it
//
// The seed fixes the actions but not the timing, so a failure may need a few
// runs to come again:
//
//	go test ./stream/internal/model -model.seed 7 -model.world edgex/2 -count 5
//	go test ./stream/internal/model -model.events 10000000 -v -timeout 1h
package model
