package testserver

import (
	"fmt"
	"testing"
)

// Vectors computed with @scure/starknet for a throwaway key. Two have a high s.
const (
	publicX = "02abbefdcbf731195ee2acd186441eb536e86f888327b3655cffbd07b57dbf26"
	publicY = "04341be0b9057298627f3b0b71c417857e34f8b52101c37427a1213277e7f5b8"
)

func TestStarkVerifierAcceptsTheVectorsAndNothingElse(t *testing.T) {
	public, err := starkPublicKey("0x1234567890abcdef")
	if err != nil || fmt.Sprintf("%064x%064x", public.x, public.y) != publicX+publicY {
		t.Fatalf("the public key is %x, %x: %v", public.x, public.y, err)
	}
	for _, v := range []struct{ text, r, s string }{
		{
			"1735542383256GET/api/v1/private/account/getPositionTransactionPageaccountId=543429922991899150&filterTypeList=SETTLE_FUNDING_FEE&size=10",
			"0370700d346e4882d4dad59b905424318a918417bf2a989ce8e330ddc0e0f5e0", "04cb00644644e8cc8f0800d7bb2a1dd260d402d57cddfec7458b17f13a7b5828",
		},
		{
			"1700000000000GET/api/v1/private/wsaccountId=42",
			"005e9219a6e546a4cc6e399200a507008c0eb4886832c6f034b0a3d7958fba06", "01c51984222670c0bbb67d29cd7650a6314d015d8542f8ffd1e1c2d0ba9c1dca",
		},
		{
			"1700000000001GET/api/v1/private/wsaccountId=42",
			"003ca73d9c86179e3442361b86d3bdad256c98422bbe7a347272f7fe124af4fd", "06d5adefe943cc8380e57a2e27c516675363e04f8513c7d752ef35c5fc443f55",
		},
		{
			"1700000000002POST/api/v1/private/examplea=x=&y=true&z=7&8",
			"07d9915d41a0eb4a5c661228887a7b641503816b4d4873de277b8bdd0c0fa7eb", "012abd4ddb4fbbfd378705706af0a40fc81ab04f32cb47e13b54445df3e4b1f5",
		},
	} {
		if !starkVerify(public, v.text, v.r+v.s) || !starkVerify(public, v.text, v.r+v.s+publicY) {
			t.Errorf("refused the signature of %s", v.text)
		}
		if starkVerify(public, v.text+"x", v.r+v.s) || starkVerify(public, v.text, v.s+v.r) || starkVerify(public, v.text, v.r+v.s+publicX) {
			t.Errorf("accepted a forgery of %s", v.text)
		}
	}
}
