// A go-libp2p node with the engines that reach peers. It takes its options as JSON in its one argument, prints its id
// and addresses, and then answers one line of JSON for each that it reads, as ../node.js does.
package main

import (
	"encoding/json"
	"io"
	"log"
	"os"
	"time"

	"github.com/libp2p/go-libp2p"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/discovery/mdns"
	"github.com/libp2p/go-libp2p/p2p/protocol/autonatv2"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
)

const echoID = "/test/echo/1.0.0"

type object = map[string]any

type options struct {
	Listen []string
	// The name of the DHT to serve, as in /<name>/kad/1.0.0.
	Dht string
	// With zeros, the relay has go-libp2p's default limits.
	RelayServer *struct{ MaxSeconds, MaxBytes int64 }
	// A relay to keep a slot on.
	Relay                               string
	Autonat, AutonatV2, HolePunch, Mdns bool
}

type node struct {
	host.Host
	dht     *dht.IpfsDHT
	autonat *autonatv2.AutoNAT
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}

func (n node) HandlePeerFound(found peer.AddrInfo) {
	n.Peerstore().AddAddrs(found.ID, found.Addrs, time.Hour)
}

func start(chosen options) node {
	settings := []libp2p.Option{libp2p.ListenAddrStrings(chosen.Listen...)}
	if chosen.Autonat {
		settings = append(settings, libp2p.EnableNATService(), libp2p.ForceReachabilityPublic())
	}
	if chosen.HolePunch {
		settings = append(settings, libp2p.EnableHolePunching())
	}
	if chosen.Relay != "" {
		relays := []peer.AddrInfo{*must(peer.AddrInfoFromString(chosen.Relay))}
		settings = append(settings, libp2p.EnableAutoRelayWithStaticRelays(relays), libp2p.ForceReachabilityPrivate())
	}
	n := node{Host: must(libp2p.New(settings...))}
	if limits := chosen.RelayServer; limits != nil {
		limit := relay.DefaultLimit()
		if limits.MaxSeconds > 0 {
			limit.Duration = time.Duration(limits.MaxSeconds) * time.Second
		}
		if limits.MaxBytes > 0 {
			limit.Data = limits.MaxBytes
		}
		must(relay.New(n.Host, relay.WithLimit(limit)))
	}
	if chosen.AutonatV2 {
		n.autonat = must(autonatv2.New(must(libp2p.New(libp2p.NoListenAddrs))))
		must(0, n.autonat.Start(n.Host))
	}
	if chosen.Dht != "" {
		n.dht = must(dht.New(n.Host, dht.Mode(dht.ModeServer), dht.ProtocolPrefix(protocol.ID("/"+chosen.Dht))))
	}
	if chosen.Mdns {
		must(0, mdns.NewMdnsService(n.Host, mdns.ServiceName, n).Start())
	}
	n.SetStreamHandler(echoID, func(stream network.Stream) {
		defer stream.Close()
		if request, err := io.ReadAll(io.LimitReader(stream, 1<<20)); err == nil {
			stream.Write(request)
		}
	})
	// It breaks off in the middle of its reply.
	n.SetStreamHandler("/test/reset/1.0.0", func(stream network.Stream) {
		stream.Write([]byte("half a re"))
		time.Sleep(200 * time.Millisecond)
		stream.Reset()
	})
	n.SetStreamHandler("/test/rate-limited/1.0.0", func(stream network.Stream) {
		time.Sleep(200 * time.Millisecond)
		stream.ResetWithError(network.StreamRateLimited)
	})
	return n
}

func main() {
	var chosen options
	must(0, json.Unmarshal([]byte(os.Args[1]), &chosen))
	n := start(chosen)
	defer n.Close()

	input, output := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	answer := object{"id": n.ID(), "addresses": n.addresses()}
	for {
		var next command
		if output.Encode(answer) != nil || input.Decode(&next) != nil {
			return
		}
		value, err := n.obey(next)
		if answer = (object{"value": value}); err != nil {
			answer = object{"error": err.Error()}
		}
	}
}
