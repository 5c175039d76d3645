package auth_test

import (
	"net/url"
	"testing"
	"time"

	"github.com/pricewatch/pricewatch/auth"
)

func request(method, target, body string, millis int64, creds auth.Credentials) auth.Request {
	u, _ := url.Parse(target)
	return auth.Request{Method: method, URL: u, Body: []byte(body), Time: time.UnixMilli(millis), Credentials: creds}
}

func keys(secret string) auth.Credentials {
	return auth.Credentials{Key: auth.NewSecret("key"), Secret: auth.NewSecret(secret), Passphrase: auth.NewSecret("phrase")}
}

// Spiral's vectors are from its docs, but for the second, which they misprint.
// edgeX's first two are from its SDK. The rest were computed outside Go from the documented rules.
func TestHMACVectors(t *testing.T) {
	const spiralSecret = "chNOOS4KvNXR_Xq4k4c9qsfoKWvnDecLATCRlcBwyKDYnWgO"
	for _, v := range []struct {
		signer                       auth.Signer
		secret, method, target, body string
		millis                       int64
		text, header, signature      string
	}{
		{auth.Spiral{}, spiralSecret, "GET", "/api/v1/instrument", "", 1518064231000,
			"GET/api/v1/instrument1518064236",
			"api-signature", "c7682d435d0cfe87c16098df34ef2eb5a549d4c5a3c2b1f0f77b8af73423bf00"},
		{auth.Spiral{}, spiralSecret, "GET", "/api/v1/instrument?filter=%7B%22symbol%22%3A+%22BTCUSDT%22%7D", "", 1518064232000,
			"GET/api/v1/instrument?filter=%7B%22symbol%22%3A+%22BTCUSDT%22%7D1518064237",
			"api-signature", "aeb335797b907112695368e7d52ca0810abf59637268136cabf9da65cbcb28ed"},
		{auth.Spiral{}, spiralSecret, "POST", "/api/v1/order", `{"symbol":"BTCUSDT","price":219.0,"clOrdID":"mm_spiral/oemUeQ4CAJZgP3fjHsA","orderQty":98}`, 1518064233000,
			`POST/api/v1/order1518064238{"symbol":"BTCUSDT","price":219.0,"clOrdID":"mm_spiral/oemUeQ4CAJZgP3fjHsA","orderQty":98}`,
			"api-signature", "3613e2d7476cff0cf027422669561c62b5135b37b9150d2ab970de0aebfe2e90"},
		{auth.Spiral{}, spiralSecret, "GET", "/realtime", "", 1521182915000,
			"GET/realtime1521182920",
			"api-signature", "ddb665352904189812c05df815b852589cd4fcdfa28fc4d2397128d8bd2d127c"},
		{auth.Oracle{}, "mySecretKey123", "GET", "/api/assets/btc-usd", "", 1737291600000,
			"GET/api/assets/btc-usd1737291600000e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855",
			"x-signature", "7e682629b2398f1fbd5c0f527b89bc53a883da3284d238213886d6beedc34f67"},
		{auth.Oracle{}, "mySecretKey123", "GET", "/api/ws/price", "", 1737291600000,
			"GET/api/ws/price1737291600000e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855",
			"x-signature", "6924c5f84c8323bedb55d9432964131a2bf568186da2dec1bc0fbc7f4e311ebc"},
		{auth.Oracle{}, "mySecretKey123", "GET", "/api/ws/prices", "", 1737291600000,
			"GET/api/ws/prices1737291600000e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855",
			"x-signature", "77e8b6b34d0f6a0f0bba0fe2154c58dbe7100ea4220fa81526d73af52337f819"},
		{auth.Oracle{}, "mySecretKey123", "POST", "/api/example", `{"a":1}`, 1737291600000,
			"POST/api/example1737291600000015abd7f5cc57a2dd94b7590f04ad8084273905ee33ec5cebeae62276a97f862",
			"x-signature", "d18628b661378df952e017671425319a31759cf89d0f0187949e81d7c3835649"},
		{auth.Fuze{}, "test-secret", "GET", "/api/v1/org/", "", 1671441164000,
			`{"body":{},"query":{},"url":"/api/v1/org/","ts":"1671444764"}`,
			"X-SIGNATURE", "f6695f5251f5c9ed13cafc3d22ee9632252ce3fb6098cffdcaadcf38921fbb82"},
		{auth.Fuze{}, "test-secret", "GET", "/api/v1/org/?k2=v2&k1=a%20b", "", 1671441164000,
			`{"body":{},"query":{"k2":"v2","k1":"a b"},"url":"/api/v1/org/","ts":"1671444764"}`,
			"X-SIGNATURE", "591fc901857015f6f63bd6e146bd65c5307c673c02be6537790fe30397799969"},
		{auth.Fuze{}, "test-secret", "POST", "/api/v1/user/?k1=v1", `{"orgUserId":"user-1","kyc":false,"tnc":true}`, 1671441164000,
			`{"body":{"orgUserId":"user-1","kyc":false,"tnc":true},"query":{"k1":"v1"},"url":"/api/v1/user/","ts":"1671444764"}`,
			"X-SIGNATURE", "6e23ef2f090e7db0d254df58a17243fd809e915e555bceb64b72e78e5db37745"},
		{auth.Fuze{}, "test-secret", "POST", "/api/v1/user/", `{ "z": 1.50, "a": "x<y&z/é", "n": [1e3, null] }`, 1671441164000,
			`{"body":{"z":1.5,"a":"x<y&z/é","n":[1000,null]},"query":{},"url":"/api/v1/user/","ts":"1671444764"}`,
			"X-SIGNATURE", "75a37cfa26e908c718debafda9d3cfe33cfd7340000dc9ee40fea5ba06beeab3"},
		{auth.EdgeX{}, "test-secret", "GET", "/api/v1/public/ws?timestamp=1700000000000&accountId=42", "", 1700000000000,
			"1700000000000GET/api/v1/public/wsaccountId=42&timestamp=1700000000000",
			"X-edgeX-Signature", "fefae46abb70c5e69968f56b9b5ac83155d12f049a28beb826dd53f6267d2615"},
		{auth.EdgeX{}, "test-secret", "GET", "/api/v2/public/quote/getDepth?level=15&contractId=10000001&accountId=42", "", 1700000000000,
			"1700000000000GET/api/v2/public/quote/getDepthaccountId=42&contractId=10000001&level=15",
			"X-edgeX-Signature", "66a9037e65c02d8b5cc2c65006ada384a8509d0854d29e6b0ab8a2ec640511b5"},
		{auth.EdgeX{}, "test-secret", "GET", "/api/v1/private/ws?accountId=42&timestamp=1700000000000", "", 1700000000000,
			"1700000000000GET/api/v1/private/wsaccountId=42&timestamp=1700000000000",
			"X-edgeX-Signature", "eda8fc71ff14891a5058d0e009354235521c9395259a2884954a1041b6bfe006"},
	} {
		s, err := v.signer.Sign(request(v.method, v.target, v.body, v.millis, keys(v.secret)))
		if got := s.Header[v.header].Reveal(); err != nil || s.Text != v.text || got != v.signature {
			t.Errorf("%T: %v\n got %s %s\nwant %s %s", v.signer, err, s.Text, got, v.text, v.signature)
		}
	}
}

func TestSignedTexts(t *testing.T) {
	fuze, zero := auth.Fuze{Offset: new(time.Duration)}, `,"query":{},"url":"/","ts":"0"}`
	for _, v := range []struct {
		signer             auth.Signer
		target, body, want string
	}{
		{auth.EdgeX{}, "/p?ignored=1", `{"z":["7","8"],"a":{"y":true,"x":null}}`, "0POST/pa=x=&y=true&z=7&8"},
		{auth.EdgeX{}, "/p", `{"n":1.50,"big":543429922991899150,"e":[]}`, "0POST/pbig=543429922991899150&e=&n=1.50"},
		{auth.EdgeX{}, "/p?b=a%2Cb&a=1", "", "0POST/pa=1&b=a,b"},
		{fuze, "/", `{"b":1e21,"2":-0,"1":1e-7,"b":1e400,"01":"\u2028\u0001\t\/"}`, `{"body":{"1":1e-7,"2":0,"b":null,"01":"` + "\u2028" + `\u0001\t/"}` + zero},
		{auth.Oracle{InQuery: true}, "wss://h/api/ws/price?assetId=x", "", "POST/api/ws/price0e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"},
	} {
		if s, err := v.signer.Sign(request("post", v.target, v.body, 0, keys("s"))); err != nil || s.Text != v.want {
			t.Errorf("%T: got %s, %v; want %s", v.signer, s.Text, err, v.want)
		}
	}
	for _, signer := range []auth.Signer{auth.EdgeX{}, fuze} {
		if _, err := signer.Sign(request("POST", "/", "a=b", 0, keys("s"))); err == nil {
			t.Errorf("%T signed a body that is not JSON", signer)
		}
	}
}
