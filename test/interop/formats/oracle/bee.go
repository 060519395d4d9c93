package main

import (
	"encoding/binary"
	"encoding/json"
	"time"

	"github.com/ethereum/go-ethereum/common"
	"github.com/ethersphere/bee/v2/pkg/bzz"
	"github.com/ethersphere/bee/v2/pkg/crypto"
)

func describeSigned(address *bzz.Address) answer {
	return answer{"json": string(must(json.Marshal(address))), "long": address.String(), "short": address.ShortString()}
}

func fromJSON(text string) *bzz.Address {
	address := new(bzz.Address)
	check(json.Unmarshal([]byte(text), address))
	return address
}

func init() {
	operations["underlays-write"] = func(q question) answer {
		return answer{"bytes": hexBytes(must(bzz.SerializeUnderlays(parseAll(q.List))))}
	}
	operations["underlays-read"] = func(q question) answer {
		return answer{"addresses": bytesOfAll(must(bzz.DeserializeUnderlays(q.Bytes)))}
	}
	operations["underlays-rank"] = func(q question) answer {
		addresses := parseAll(q.List)
		types := make([]any, len(addresses))
		for i, address := range addresses {
			types[i] = []any{bzz.ClassifyTransport(address).String(), bzz.ClassifyTransport(address).Priority()}
		}
		kept, truncated := bzz.TruncateUnderlays(addresses)
		return answer{
			"types":     types,
			"sorted":    bytesOfAll(bzz.SortUnderlaysByPriority(addresses)),
			"best":      hexBytes(bzz.SelectBestAdvertisedAddress(addresses, nil).Bytes()),
			"kept":      bytesOfAll(kept),
			"truncated": truncated,
		}
	}
	operations["underlays-equal"] = func(q question) answer {
		return answer{"equal": bzz.AreUnderlaysEqual(parseAll(q.List), parseAll(q.Others))}
	}
	operations["sign"] = func(q question) answer {
		key := must(crypto.DecodeSecp256k1PrivateKey(q.Key))
		overlay := must(crypto.NewOverlayAddress(key.PublicKey, q.Network, q.Nonce))
		signer, chequebook := crypto.NewDefaultSigner(key), common.BytesToAddress(q.Chequebook)
		return describeSigned(must(bzz.NewAddress(signer, parseAll(q.List), overlay, q.Network, q.Nonce, q.Timestamp, chequebook)))
	}
	operations["parse"] = func(q question) answer {
		address := must(bzz.ParseAddress(q.Bytes, q.Overlay, q.Signature, q.Nonce, q.Timestamp, q.Network, q.Chequebook))
		return answer{"ethereum": hexBytes(address.EthereumAddress), "json": string(must(json.Marshal(address)))}
	}
	operations["signed-equal"] = func(q question) answer {
		list := make([]bzz.Address, len(q.List))
		for i, text := range q.List {
			list[i] = *fromJSON(text)
		}
		return answer{"equal": list[0].Equal(fromJSON(q.Text)), "contains": bzz.ContainsAddress(list, fromJSON(q.Text))}
	}
	operations["timestamp"] = func(q question) answer {
		sources := map[string]bzz.TimestampSource{"handshake": bzz.TimestampSourceHandshake, "gossip": bzz.TimestampSourceGossip}
		err := bzz.CheckTimestamp(q.Timestamp, &bzz.Address{Timestamp: q.Existing}, sources[q.Name], time.Unix(q.Now, 0))
		if label, failed := bzz.TimestampErrorLabel(err); failed {
			return answer{"verdict": label}
		}
		return answer{"verdict": "ok"}
	}
	// Not Bee 2.7 itself: the data is laid out here as that release does it, and Bee 2.8's unchanged code signs it.
	operations["sign-2.7-layout"] = func(q question) answer {
		key := must(crypto.DecodeSecp256k1PrivateKey(q.Key))
		overlay := must(crypto.NewOverlayAddress(key.PublicKey, q.Network, q.Nonce))
		data := append([]byte("bee-handshake-"), must(bzz.SerializeUnderlays(parseAll(q.List)))...)
		data = binary.BigEndian.AppendUint64(append(data, overlay.Bytes()...), q.Network)
		return answer{"overlay": hexBytes(overlay.Bytes()), "signature": hexBytes(must(crypto.NewDefaultSigner(key).Sign(data)))}
	}
}
