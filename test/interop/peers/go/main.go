// A go-libp2p peer, driven as ../README.md describes.
package main

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"log"
	"os"
	"slices"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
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
	KeyType   string
	Unlimited bool
	// MaxInboundStreams is the resource manager's limit for one peer, if it is set.
	MaxInboundStreams int
	IP                string
}

var keyTypes = map[string]int{
	"Ed25519": crypto.Ed25519, "ECDSA": crypto.ECDSA, "secp256k1": crypto.Secp256k1, "RSA": crypto.RSA,
}

func (chosen options) privateKey() (crypto.PrivKey, error) {
	if chosen.Key != nil {
		return crypto.UnmarshalPrivateKey(chosen.Key)
	}
	keyType, isKnown := keyTypes[cmp.Or(chosen.KeyType, "Ed25519")]
	if !isKnown {
		return nil, fmt.Errorf("no key type %q", chosen.KeyType)
	}
	key, _, err := crypto.GenerateKeyPair(keyType, 2048)
	return key, err
}

func newHost(chosen options, listen libp2p.Option) (host.Host, error) {
	key, err := chosen.privateKey()
	if err != nil {
		return nil, err
	}
	settings := []libp2p.Option{
		listen,
		libp2p.Identity(key),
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
	if chosen.Unlimited {
		settings = append(settings, libp2p.ResourceManager(&network.NullResourceManager{}), libp2p.DisableMetrics())
	}
	if chosen.MaxInboundStreams > 0 {
		perPeer := rcmgr.ResourceLimits{StreamsInbound: rcmgr.LimitVal(chosen.MaxInboundStreams)}
		limits := rcmgr.PartialLimitConfig{PeerDefault: perPeer}.Build(rcmgr.InfiniteLimits)
		manager, err := rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits))
		if err != nil {
			return nil, err
		}
		settings = append(settings, libp2p.ResourceManager(manager))
	}
	return libp2p.New(settings...)
}

func main() {
	var chosen options
	if err := json.Unmarshal([]byte(os.Args[1]), &chosen); err != nil {
		log.Fatal(err)
	}
	// The defaults would listen on every interface, and over UDP too.
	listen := "/ip4/" + cmp.Or(chosen.IP, "127.0.0.1") + "/tcp/0"
	node, err := newHost(chosen, libp2p.ListenAddrStrings(listen, listen+"/ws"))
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
