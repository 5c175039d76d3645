// Package stream is the connection manager. It dials, signs, logs in,
// subscribes, notices silence, reconnects and repairs books, and hands a bot
// typed channels on which no loss goes unreported.
//
// A bot needs [New], [Subscribe] and [Subscription]. [Spec], [Route],
// [Endpoint] and [Frame] are for describing a venue.
//
// One frame passes through read.go, lane.go and outbox.go, in that order.
package stream
