package edgex

import (
	"cmp"
	"strings"
	"time"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/stream"
)

const maxKnownOrders = 16384

// account reads {"type":"trade-event","content":{"event":"ORDER_UPDATE","time":1800000005000,"data":{"order":[...],...}}}.
func (d *decoder) account(f *stream.Frame) {
	f.Channel = privateChannel
	var at time.Time
	venuekit.Within(&d.Scanner, "content", func() {
		for more := d.Object(); more; more = d.Member() {
			switch string(d.Key) {
			case "event":
				f.Replayed = isSnapshot(d.Bytes())
			case "time":
				at = d.Time()
			case "data":
				d.groups(f)
			default:
				d.Skip()
			}
		}
	})
	for i := range f.Orders {
		f.Orders[i].Time = cmp.Or(f.Orders[i].Time, at)
	}
	for i := range f.Fills {
		fill := &f.Fills[i]
		order := d.orders[fill.OrderID]
		fill.Symbol, fill.Side, fill.Time = cmp.Or(fill.Symbol, order.Symbol), cmp.Or(fill.Side, order.Side), cmp.Or(fill.Time, at)
	}
	for i := range f.Positions {
		f.Positions[i].Time = cmp.Or(f.Positions[i].Time, at)
	}
	for i := range f.Balances {
		f.Balances[i].Time = cmp.Or(f.Balances[i].Time, at)
	}
}

func (d *decoder) groups(f *stream.Frame) {
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "order":
			f.Orders = append(f.Orders, venuekit.Items(&d.Scanner, d.order)...)
		case "orderFillTransaction":
			f.Fills = append(f.Fills, venuekit.Items(&d.Scanner, d.fill)...)
		case "position":
			f.Positions = append(f.Positions, venuekit.Items(&d.Scanner, d.position)...)
		case "collateral":
			f.Balances = append(f.Balances, venuekit.Items(&d.Scanner, d.balance)...)
		default:
			d.Skip()
		}
	}
}

func (d *decoder) word() string { return strings.ToLower(string(d.Bytes())) }

func (d *decoder) side() feeds.Side {
	if side := feeds.Side(d.word()); side == feeds.Buy || side == feeds.Sell {
		return side
	}
	return ""
}

// order reads {"id":"901","contractId":"30000002","side":"BUY","type":"LIMIT","status":"FILLED","cumMatchSize":"0.10"}.
func (d *decoder) order() (o feeds.Order) {
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "id":
			o.ID = d.ID()
		case "clientOrderId":
			o.ClientID = d.ID()
		case "side":
			o.Side = d.side()
		case "type":
			o.Type = d.word()
		case "status":
			o.Status = d.word()
		case "price":
			o.Price = d.Optional()
		case "size":
			o.Size = d.Optional()
		case "cumMatchSize":
			o.Filled = d.Optional()
		case "updatedTime":
			o.Time = d.Time()
		default:
			d.contract()
		}
	}
	if o.ID == "" {
		d.Reject("an order has no id")
	}
	known := d.orders[o.ID]
	o.Symbol = cmp.Or(d.symbol(), known.Symbol)
	if d.orders == nil || len(d.orders) >= maxKnownOrders {
		d.orders = map[string]feeds.Order{}
	}
	d.orders[o.ID] = feeds.Order{Header: feeds.Header{Symbol: o.Symbol}, Side: cmp.Or(o.Side, known.Side)}
	return o
}

// fill reads {"id":"902","orderId":"901","fillSize":"0.10","fillPrice":"2000.10","fillFee":"0.09","direction":"TAKER","matchTime":"..."}.
func (d *decoder) fill() (f feeds.Fill) {
	var price, size optional
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "id":
			f.ID = d.ID()
		case "orderId":
			f.OrderID = d.ID()
		case "orderSide":
			f.Side = d.side()
		case "fillPrice":
			price = d.Optional()
		case "fillSize":
			size = d.Optional()
		case "fillFee":
			f.Fee = d.Optional()
		case "direction":
			word := d.word()
			f.Maker = feeds.Optional[bool]{Value: word == "maker", Valid: word == "maker" || word == "taker"}
		case "matchTime":
			f.Time = d.Time()
		default:
			d.contract()
		}
	}
	f.Symbol = d.symbol()
	f.Price = venuekit.Positive(&d.Scanner, price, "fillPrice")
	f.Size = venuekit.Positive(&d.Scanner, size, "fillSize")
	return f
}

// position reads {"contractId":"30000002","openSize":"0.10","openValue":"200.01","fundingFee":"0","updatedTime":"..."}.
func (d *decoder) position() (p feeds.Position) {
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "openSize":
			p.Size = d.Optional()
		case "openValue":
			p.Value = d.Optional()
		case "fundingFee":
			p.FundingFee = d.Optional()
		case "updatedTime":
			p.Time = d.Time()
		default:
			d.contract()
		}
	}
	p.Symbol = d.namedSymbol()
	return p
}

// balance reads {"coinId":"1000","amount":"250.000000"}.
func (d *decoder) balance() (b feeds.Balance) {
	for more := d.Object(); more; more = d.Member() {
		switch string(d.Key) {
		case "coinId":
			b.Symbol = d.venue.catalog.coin(d.ID())
		case "amount":
			b.Total = d.Optional()
		case "updatedTime":
			b.Time = d.Time()
		default:
			d.Skip()
		}
	}
	if b.Symbol == "" {
		d.Reject("a balance names no coin")
	}
	return b
}
