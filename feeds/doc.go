// Package feeds is the vocabulary of pricewatch: exact decimals, events, the
// topics that select them, errors from a venue, and the order book.
//
// It does no I/O. Package stream delivers these events, and each folder below
// this one describes one venue's protocol.
package feeds
