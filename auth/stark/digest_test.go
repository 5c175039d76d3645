package stark

import (
	"encoding/hex"
	"testing"
)

// The vectors were computed with @scure/starknet.
func TestDigestIsKeccakModuloTheOrder(t *testing.T) {
	for _, v := range [][2]string{
		{
			"1735542383256GET/api/v1/private/account/getPositionTransactionPageaccountId=543429922991899150&filterTypeList=SETTLE_FUNDING_FEE&size=10",
			"06dd40a93f29e27131786ab94ec564eb585cd5d638a1ca9ede3195d1f421539d",
		},
		{
			"1700000000000GET/api/v1/private/wsaccountId=42",
			"05e98c6f91ba63038c5c9d4d719aae23eca10d1a3aa6798d2863da826a550594",
		},
		{
			"1700000000001GET/api/v1/private/wsaccountId=42",
			"044a3cf9031ac5549c7b461881b16511dad7d83c4f079ca1150ebb3cd3e9f930",
		},
		{
			"1700000000002POST/api/v1/private/examplea=x=&y=true&z=7&8",
			"00ac5a610760b2eada65aab3bffb4954471071c95f8ad5c6140663727013b1bc",
		},
	} {
		if got := hex.EncodeToString(digest(v[0])); got != v[1] {
			t.Errorf("%s gave %s", v[0], got)
		}
	}
}
