// Package model holds the model test of package stream, and no other code.
//
// The test runs one world for each fake venue, with one connection and with two.
// A world publishes numbered events, upsets the venue, and lets consumers come,
// go and fall behind. It uses only the exported API.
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
// The seed fixes the actions but not the timing, so a failure may need a few
// runs to come again:
//
//	go test ./stream/internal/model -model.seed 7 -model.world edgex/2 -count 5
//	go test ./stream/internal/model -model.events 10000000 -v
package model
