package edgex

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/pricewatch/pricewatch/feeds"
	"github.com/pricewatch/pricewatch/feeds/internal/venuekit"
	"github.com/pricewatch/pricewatch/internal/scan"
	"github.com/pricewatch/pricewatch/internal/text"
)

const maxContracts = 16384

// catalog pairs the ids of contracts and coins with their names.
type catalog struct {
	mu        sync.Mutex // guards the fields below
	contracts []feeds.Instrument
	ids       map[string]string // by name in upper case
	names     map[string]string // by id
	coins     map[string]string
}

// load reads {"data":{"coinList":[{"coinId":"1000","coinName":"USDC"}],"contractList":[{"contractId":"30000001",...}]}}.
func (c *catalog) load(body []byte) error {
	var s scan.Scanner
	var contracts []feeds.Instrument
	coins := map[string]string{}
	s.Reset(body)
	venuekit.Within(&s, "data", func() {
		for more := s.Object(); more; more = s.Member() {
			switch string(s.Key) {
			case "contractList":
				contracts = venuekit.Items(&s, func() feeds.Instrument { return readContract(&s) })
			case "coinList":
				for more := s.Array(); more; more = s.Item() {
					coin := venuekit.Fields(s.Value())
					coins[coin["coinId"]] = coin["coinName"]
				}
			default:
				s.Skip()
			}
		}
	})
	if len(contracts) == 0 {
		s.Reject("it lists no contract")
	}
	if err := s.End(); err != nil {
		return err
	}
	for i := range contracts {
		contract := &contracts[i]
		contract.Base, contract.Quote = coins[contract.Base], coins[contract.Quote]
		c.learn(contract.ID, contract.Symbol)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.contracts, c.coins = contracts, coins
	return nil
}

func readContract(s *scan.Scanner) (i feeds.Instrument) {
	for more := s.Object(); more; more = s.Member() {
		switch string(s.Key) {
		case "contractId":
			i.ID = s.ID()
		case "contractName":
			i.Symbol = string(s.Bytes())
		case "baseCoinId":
			i.Base = s.ID()
		case "quoteCoinId":
			i.Quote = s.ID()
		case "tickSize":
			i.TickSize = s.Optional()
		case "stepSize":
			i.StepSize = s.Optional()
		case "minOrderSize":
			i.MinSize = s.Optional()
		case "enableTrade":
			i.Active = s.Bool().Value
		default:
			s.Skip()
		}
	}
	return i
}

// learn notes a contract's name, from the metadata or from a record.
func (c *catalog) learn(id, name string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.ids == nil {
		c.ids, c.names = map[string]string{}, map[string]string{}
	}
	if id != "" && name != "" && len(c.ids)+len(c.names) < 2*maxContracts && len(id)+len(name) < 256 {
		c.ids[strings.ToUpper(name)], c.names[id] = id, name
	}
}

func isID(symbol string) bool { return symbol != "" && strings.Trim(symbol, "0123456789") == "" }

// find returns the id of a contract, given its name or id.
func (c *catalog) find(venue, symbol string) (string, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if id := c.ids[strings.ToUpper(symbol)]; id != "" {
		return id, nil
	}
	if isID(symbol) {
		return symbol, nil
	}
	return "", fmt.Errorf("%s: %w %q%s; give a contract's name or id",
		venue, feeds.ErrUnknownSymbol, symbol, text.Suggest(symbol, slices.Sorted(maps.Values(c.names))))
}

// name returns a contract's name, or its id if the name is unknown.
func (c *catalog) name(id string) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return cmp.Or(c.names[id], id)
}

// coin returns a coin's name, or its id if the name is unknown.
func (c *catalog) coin(id string) string {
	c.mu.Lock()
	defer c.mu.Unlock()
	return cmp.Or(c.coins[id], id)
}

func (c *catalog) instruments() []feeds.Instrument {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.contracts)
}
