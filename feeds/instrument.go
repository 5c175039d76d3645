package feeds

// Instrument is something that a venue trades, from its REST listing.
type Instrument struct {
	Symbol      string
	ID          string // the venue's own, where it has one beside the symbol
	Base, Quote string
	TickSize    Optional[Decimal] // of a price
	StepSize    Optional[Decimal] // of a size
	MinSize     Optional[Decimal]
	Active      bool // it can be traded now
}
