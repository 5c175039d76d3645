// Package stream is the connection manager. It dials, signs, logs in,
// subscribes, notices silence, reconnects and repairs books, and hands a bot
// typed channels on which no loss goes unreported.
//
// A bot needs [New], [Subscribe] and [Subscription.Fresh]. [Spec], [Route],
// [Endpoint] and [Frame] are for describing a venue.
//
// This package is the API and the wiring. The work is done by the packages under
// internal, which docs/architecture.md maps.
package stream
