package main

import (
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

func parseAll(texts []string) []ma.Multiaddr {
	addresses := make([]ma.Multiaddr, len(texts))
	for i, text := range texts {
		addresses[i] = must(ma.NewMultiaddr(text))
	}
	return addresses
}

func bytesOfAll(addresses []ma.Multiaddr) []hexBytes {
	all := make([]hexBytes, len(addresses))
	for i, address := range addresses {
		all[i] = address.Bytes()
	}
	return all
}

func describe(address ma.Multiaddr) answer {
	return answer{"bytes": hexBytes(address.Bytes()), "text": hexBytes(address.String())}
}

func init() {
	operations["protocols"] = func(question) answer {
		codes := answer{}
		for _, protocol := range ma.Protocols {
			codes[protocol.Name] = protocol.Code
		}
		return codes
	}
	operations["multiaddr-text"] = func(q question) answer { return describe(must(ma.NewMultiaddr(q.Text))) }
	operations["multiaddr-bytes"] = func(q question) answer { return describe(must(ma.NewMultiaddrBytes(q.Bytes))) }
	operations["capsule"] = func(q question) answer {
		pair := parseAll(q.List)
		return answer{
			"encapsulated": hexBytes(pair[0].Encapsulate(pair[1]).Bytes()),
			"decapsulated": hexBytes(pair[0].Decapsulate(pair[1]).Bytes()),
		}
	}
	operations["scope"] = func(q question) answer {
		address := must(ma.NewMultiaddr(q.Text))
		return answer{
			"isPublic":      manet.IsPublicAddr(address),
			"isPrivate":     manet.IsPrivateAddr(address),
			"isLoopback":    manet.IsIPLoopback(address),
			"isLinkLocal":   manet.IsIP6LinkLocal(address),
			"isUnspecified": manet.IsIPUnspecified(address),
			"isThinWaist":   manet.IsThinWaist(address),
			"isNat64":       manet.IsNAT64IPv4ConvertedIPv6Addr(address),
		}
	}
	operations["dial-args"] = func(q question) answer {
		network, address, err := manet.DialArgs(must(ma.NewMultiaddr(q.Text)))
		check(err)
		return answer{"network": network, "address": address}
	}
	operations["match"] = func(q question) answer {
		return answer{"addresses": bytesOfAll(manet.AddrMatch(must(ma.NewMultiaddr(q.Text)), parseAll(q.List)))}
	}
	operations["expand"] = func(q question) answer {
		// Go's only error here is that no interface fits, for which the list is empty.
		expanded, _ := manet.ResolveUnspecifiedAddress(must(ma.NewMultiaddr(q.Text)), parseAll(q.List))
		return answer{"addresses": bytesOfAll(expanded)}
	}
}
