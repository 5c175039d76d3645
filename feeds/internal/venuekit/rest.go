package venuekit

import (
	"errors"
	"fmt"
	"iter"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/internal/scan"
)

// Book checks a REST snapshot and returns its best levels, sorted.
func (b Base) Book(symbol string, u feeds.BookUpdate, depth int) (feeds.Book, error) {
	var book feeds.OrderBook
	if err := book.Apply(feeds.Delta{Header: b.Header(symbol, u.Time), Snapshot: true, Seq: u.Seq, Bids: u.Bids, Asks: u.Asks}); err != nil {
		return feeds.Book{}, fmt.Errorf("%s: %w", b.Spec.Name, err)
	}
	if depth <= 0 {
		depth = feeds.DefaultDepth
	}
	top, _ := book.Top(depth)
	return top, nil
}

// Within calls read at the named member of the object that is next, and skips the others.
func Within(s *scan.Scanner, member string, read func()) {
	found := false
	for more := s.Object(); more; more = s.Member() {
		if string(s.Key) == member && !found {
			found = true
			read()
		} else {
			s.Skip()
		}
	}
	if !found {
		s.Reject(member + " is missing")
	}
}

// Items calls read at each item of the array that is next.
func Items[T any](s *scan.Scanner, read func() T) (items []T) {
	for more := s.Array(); more; more = s.Item() {
		items = append(items, read())
	}
	return items
}

// Member returns what read makes of one member of a reply. It passes on the error of the call.
func Member[T any](b Base, s *scan.Scanner, body []byte, err error, member string, read func() T) (T, error) {
	var value, zero T
	if err == nil {
		s.Reset(body)
		Within(s, member, func() { value = read() })
		err = b.REST.Unreadable(s.End())
	}
	if err != nil {
		return zero, err
	}
	return value, nil
}

// List is Member for an array.
func List[T any](b Base, s *scan.Scanner, body []byte, err error, member string, read func() T) ([]T, error) {
	return Member(b, s, body, err, member, func() []T { return Items(s, read) })
}

// Pages yields the items of each page that fetch returns, from the empty cursor until it comes again.
func Pages[T any](b Base, fetch func(cursor string) (page []T, next string, err error)) iter.Seq2[T, error] {
	return func(yield func(T, error) bool) {
		var zero T
		for cursor := ""; ; {
			page, next, err := fetch(cursor)
			if err == nil && next != "" && next == cursor {
				err = b.REST.Unreadable(errors.New("a page points to itself"))
			}
			if err != nil {
				yield(zero, err)
				return
			}
			for _, item := range page {
				if !yield(item, nil) {
					return
				}
			}
			if cursor = next; cursor == "" {
				return
			}
		}
	}
}
