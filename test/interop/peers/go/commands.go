package main

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/libp2p/go-libp2p/p2p/protocol/ping"
)

type command struct {
	Command, Address                string
	Protocols                       []protocol.ID
	Data                            hexBytes
	UploadBytes, DownloadBytes      uint64
	InFlight, DurationMs, BulkBytes int
	Bytes, WarmUpMs                 int
	Way                             string
	Hosts                           int
	Certificates                    []hexBytes
	Steps                           []step
	Waits, IsRaw                    bool
}

// caller makes calls to one connected peer.
type caller struct {
	ctx  context.Context
	node host.Host
	peer peer.ID
}

func obey(node host.Host, chosen options, order command) (object, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	defer cancel()
	switch order.Command {
	case "cpu":
		return cpuTime()
	case "judge":
		return judge(order.Certificates), nil
	case "watched":
		return endWatch()
	case "answer":
		answerWith(node, order.Protocols[0], order.Steps)
		return object{}, nil
	case "answered":
		return nextTranscript(ctx)
	}
	target, err := peer.AddrInfoFromString(order.Address)
	if err != nil {
		return nil, err
	}
	crowd := visitors{chosen, *target, order.Hosts}
	switch order.Command {
	case "crowd":
		return object{}, crowd.gather(ctx)
	case "visits":
		return crowd.visit(ctx, order.DurationMs)
	case "storm":
		return crowd.storm(ctx)
	case "watch":
		return object{}, crowd.watch(ctx)
	}
	// Connect also waits for identify, after which Go proposes the peer's protocols lazily.
	if err := node.Connect(ctx, *target); err != nil {
		return nil, err
	}
	call := caller{ctx, node, target.ID}
	switch order.Command {
	case "request":
		reply, err := call.request(order.Protocols, order.Data, 0)
		return object{"data": hexBytes(reply)}, err
	case "stream":
		return call.stream(order)
	case "dial":
		return call.dial(order)
	case "ethereum":
		return call.ethereum(order)
	case "perf":
		return call.perf(order)
	case "transfer":
		return call.transfer(order)
	case "sustain":
		return call.sustain(order)
	case "load":
		return call.load(order)
	case "ping":
		return object{}, (<-ping.Ping(ctx, node, target.ID)).Error
	case "identify":
		agent, agentErr := node.Peerstore().Get(target.ID, "AgentVersion")
		protocols, err := node.Peerstore().GetProtocols(target.ID)
		return object{"agent": agent, "protocols": protocols}, errors.Join(agentErr, err)
	}
	return nil, fmt.Errorf("no command %q", order.Command)
}

func (call caller) send(protocols []protocol.ID, request []byte) (network.Stream, error) {
	stream, err := call.node.NewStream(call.ctx, call.peer, protocols...)
	if err != nil {
		return nil, err
	}
	if err := errors.Join(writeMessage(stream, request), stream.CloseWrite()); err != nil {
		stream.Reset()
		return nil, err
	}
	return stream, nil
}

// request makes one call. A caller that knows the size of the reply says so, which spares Go its copying.
func (call caller) request(protocols []protocol.ID, request []byte, knownBytes int) ([]byte, error) {
	stream, err := call.send(protocols, request)
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	if knownBytes == 0 {
		return readMessage(stream)
	}
	reply := bytes.NewBuffer(make([]byte, 0, knownBytes+bytes.MinRead))
	_, err = reply.ReadFrom(stream)
	return reply.Bytes(), err
}

func (call caller) stream(order command) (object, error) {
	stream, err := call.send(order.Protocols, order.Data)
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	messages := []hexBytes{}
	for {
		message, err := readMessage(stream)
		if err == io.EOF {
			return object{"messages": messages}, nil
		}
		if err != nil {
			return nil, fmt.Errorf("after %d messages: %w", len(messages), err)
		}
		messages = append(messages, message)
	}
}

func (call caller) perf(order command) (object, error) {
	stream, err := call.node.NewStream(call.ctx, call.peer, perfID)
	if err != nil {
		return nil, err
	}
	defer stream.Close()
	header := binary.Write(stream, binary.BigEndian, order.DownloadBytes)
	if err := errors.Join(header, writeFiller(stream, order.UploadBytes), stream.CloseWrite()); err != nil {
		return nil, err
	}
	received, err := io.Copy(io.Discard, stream)
	return object{"receivedBytes": received}, err
}

// echo makes one small call, and checks the reply.
func (call caller) echo() error {
	return call.expect(echoID, pattern[:128], pattern[:128])
}

func (call caller) expect(id protocol.ID, request, wanted []byte) error {
	reply, err := call.request([]protocol.ID{id}, request, len(wanted))
	if err == nil && !bytes.Equal(reply, wanted) {
		return errors.New("a reply is wrong")
	}
	return err
}
