package main

import (
	"bytes"
	"context"
	"errors"
	"io"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/discovery/routing"
	"github.com/libp2p/go-libp2p/p2p/discovery/util"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"github.com/libp2p/go-libp2p/p2p/protocol/autonatv2"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/multiformats/go-multiaddr"
)

type command struct {
	Command string
	// A multiaddr or a peer id.
	Address string
	Bytes   int
}

func (n node) obey(c command) (any, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 20*time.Second)
	defer cancel()
	switch c.Command {
	case "addresses":
		return n.addresses(), nil
	case "checkAddress":
		request := autonatv2.Request{Addr: multiaddr.StringCast(c.Address), SendDialData: true}
		result, err := n.autonat.GetReachability(ctx, []autonatv2.Request{request})
		return result.Reachability.String(), err
	case "advertise":
		_, err := routing.NewRoutingDiscovery(n.dht).Advertise(ctx, echoID)
		return nil, err
	case "findPeers":
		found, err := util.FindPeers(ctx, routing.NewRoutingDiscovery(n.dht), echoID)
		return peer.AddrInfosToIDs(found), err
	}
	target, err := n.locate(ctx, c.Address)
	if err != nil {
		return nil, err
	}
	switch c.Command {
	case "call":
		return n.call(ctx, target, max(c.Bytes, 5))
	case "reserve":
		slot, err := client.Reserve(ctx, n.Host, target)
		if err != nil {
			return nil, err
		}
		return object{"seconds": slot.LimitDuration.Seconds(), "bytes": slot.LimitData}, nil
	}
	return nil, errors.New("unknown command " + c.Command)
}

func (n node) addresses() []string {
	all := []string{}
	for _, address := range n.Addrs() {
		all = append(all, address.String()+"/p2p/"+n.ID().String())
	}
	return all
}

func (n node) locate(ctx context.Context, target string) (peer.AddrInfo, error) {
	if strings.HasPrefix(target, "/") {
		return *must(peer.AddrInfoFromString(target)), nil
	}
	id := must(peer.Decode(target))
	if n.dht == nil {
		return peer.AddrInfo{ID: id}, nil
	}
	return n.dht.FindPeer(ctx, id)
}

// call checks one echo, and gives the address of the connection that carried it.
func (n node) call(ctx context.Context, target peer.AddrInfo, size int) (string, error) {
	n.Network().(*swarm.Swarm).Backoff().Clear(target.ID)
	n.Peerstore().AddAddrs(target.ID, target.Addrs, time.Hour)
	stream, err := n.NewStream(network.WithAllowLimitedConn(ctx, "echo"), target.ID, echoID)
	if err != nil {
		return "", err
	}
	defer stream.Close()
	stream.SetDeadline(time.Now().Add(20 * time.Second))
	request := bytes.Repeat([]byte{7}, size)
	if _, err = stream.Write(request); err != nil {
		return "", err
	}
	stream.CloseWrite()
	reply, err := io.ReadAll(stream)
	if err == nil && !bytes.Equal(request, reply) {
		err = errors.New("the echo differs")
	}
	return stream.Conn().RemoteMultiaddr().String(), err
}
