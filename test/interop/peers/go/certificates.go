package main

import (
	"crypto/x509"

	"github.com/libp2p/go-libp2p/core/peer"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
)

// judge gives go-libp2p's verdict on each TLS certificate: the id that it authenticates, or why it is refused.
func judge(certificates []hexBytes) object {
	verdicts := make([]object, len(certificates))
	for i, der := range certificates {
		if id, err := ownerOf(der); err != nil {
			verdicts[i] = object{"refusal": err.Error()}
		} else {
			verdicts[i] = object{"id": id}
		}
	}
	return object{"verdicts": verdicts}
}

func ownerOf(der []byte) (peer.ID, error) {
	certificate, err := x509.ParseCertificate(der)
	if err != nil {
		return "", err
	}
	key, err := tls.PubKeyFromCertChain([]*x509.Certificate{certificate})
	if err != nil {
		return "", err
	}
	return peer.IDFromPublicKey(key)
}
