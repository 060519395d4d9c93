package main

import (
	"bytes"
	"encoding/ascii85"

	"github.com/ipfs/go-cid"
	"github.com/multiformats/go-multibase"
	"github.com/multiformats/go-multihash"
)

func init() {
	operations["multibase-encode"] = func(q question) answer {
		return answer{"text": must(multibase.EncoderByName(q.Name)).Encode(q.Bytes)}
	}
	operations["multibase-decode"] = func(q question) answer {
		encoding, decoded, err := multibase.Decode(q.Text)
		check(err)
		return answer{"encoding": multibase.EncodingToStr[encoding], "bytes": hexBytes(decoded)}
	}
	operations["ascii85"] = func(q question) answer {
		text := make([]byte, ascii85.MaxEncodedLen(len(q.Bytes)))
		return answer{"text": string(text[:ascii85.Encode(text, q.Bytes)])}
	}
	operations["multihash-sum"] = func(q question) answer {
		return answer{"bytes": hexBytes(must(multihash.SumStream(bytes.NewReader(q.Bytes), q.Code, q.Length)))}
	}
	operations["multihash-decode"] = func(q question) answer {
		decoded := must(multihash.Decode(q.Bytes))
		return answer{"code": decoded.Code, "digest": hexBytes(decoded.Digest), "base58": multihash.Multihash(q.Bytes).B58String()}
	}
	operations["cid-text"] = func(q question) answer { return describeCid(must(cid.Decode(q.Text))) }
	operations["cid-bytes"] = func(q question) answer { return describeCid(must(cid.Cast(q.Bytes))) }
}

func describeCid(id cid.Cid) answer {
	return answer{
		"version": id.Version(),
		"code":    id.Type(),
		"hash":    id.Prefix().MhType,
		"bytes":   hexBytes(id.Bytes()),
		"text":    id.String(),
		"base36":  must(cid.NewCidV1(id.Type(), id.Hash()).StringOfBase(multibase.Base36)),
	}
}
