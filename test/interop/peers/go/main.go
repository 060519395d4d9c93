// A go-libp2p peer, driven as ../README.md describes.
package main

import (
	"encoding/hex"
	"encoding/json"
	"log"
	"os"
	"slices"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/p2p/security/noise"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/libp2p/go-libp2p/p2p/transport/websocket"
)

type object = map[string]any

// hexBytes is a byte slice that JSON holds as hex.
type hexBytes []byte

func (b hexBytes) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, b), nil }

func (b *hexBytes) UnmarshalText(text []byte) (err error) {
	*b, err = hex.AppendDecode(nil, text)
	return err
}

type options struct {
	Security  []string
	Key       hexBytes
	Unlimited bool
}

func newHost(chosen options, listen libp2p.Option) (host.Host, error) {
	settings := []libp2p.Option{
		listen,
		libp2p.Transport(tcp.NewTCPTransport),
		libp2p.Transport(websocket.New),
		libp2p.DisableRelay(),
		libp2p.UserAgent("go-libp2p"),
	}
	if slices.Contains(chosen.Security, "tls") {
		settings = append(settings, libp2p.Security(tls.ID, tls.New))
	}
	if slices.Contains(chosen.Security, "noise") {
		settings = append(settings, libp2p.Security(noise.ID, noise.New))
	}
	if chosen.Key != nil {
		key, err := crypto.UnmarshalPrivateKey(chosen.Key)
		if err != nil {
			return nil, err
		}
		settings = append(settings, libp2p.Identity(key))
	}
	if chosen.Unlimited {
		settings = append(settings, libp2p.ResourceManager(&network.NullResourceManager{}), libp2p.DisableMetrics())
	}
	return libp2p.New(settings...)
}

func main() {
	var chosen options
	if err := json.Unmarshal([]byte(os.Args[1]), &chosen); err != nil {
		log.Fatal(err)
	}
	// The defaults would listen on every interface, and over UDP too.
	node, err := newHost(chosen, libp2p.ListenAddrStrings("/ip4/127.0.0.1/tcp/0", "/ip4/127.0.0.1/tcp/0/ws"))
	if err != nil {
		log.Fatal(err)
	}
	defer node.Close()
	serve(node)

	var addresses []string
	for _, address := range node.Addrs() {
		addresses = append(addresses, address.String()+"/p2p/"+node.ID().String())
	}
	input, output := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	answer := object{"id": node.ID(), "addresses": addresses}
	for {
		var next command
		if output.Encode(answer) != nil || input.Decode(&next) != nil {
			return
		}
		if answer, err = obey(node, chosen, next); err != nil {
			answer = object{"error": err.Error()}
		}
	}
}
