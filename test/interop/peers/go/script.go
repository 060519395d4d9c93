package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/protocol"
)

// step is one action of a script, which a test writes to play either end of a stream.
type step struct {
	Do   string
	Data hexBytes
	Ms   int
	Code uint32
}

// transcript is what a script received, and why it stopped if that was early.
type transcript struct {
	Received []hexBytes `json:"received"`
	Failure  string     `json:"failure,omitempty"`
}

var transcripts = make(chan transcript, 1024)

func play(stream network.Stream, steps []step) transcript {
	played := transcript{Received: []hexBytes{}}
	stream.SetDeadline(time.Now().Add(time.Minute))
	for _, next := range steps {
		if err := played.take(stream, next); err != nil {
			stream.Reset()
			played.Failure = fmt.Sprintf("%s: %s", next.Do, err)
			return played
		}
	}
	stream.Close()
	return played
}

func (played *transcript) take(stream network.Stream, next step) (err error) {
	switch next.Do {
	case "send":
		return writeMessage(stream, next.Data)
	case "write":
		_, err = stream.Write(next.Data)
		return err
	case "receive":
		return played.receive(stream)
	case "receiveAll":
		err = played.receive(stream)
		for err == nil && hasLengths(stream) {
			err = played.receive(stream)
		}
		if err == io.EOF {
			return nil
		}
		return err
	case "pause":
		time.Sleep(time.Duration(next.Ms) * time.Millisecond)
		return nil
	case "closeWrite":
		return stream.CloseWrite()
	case "reset":
		return stream.ResetWithError(network.StreamErrorCode(next.Code))
	case "closeConnection":
		return stream.Conn().CloseWithError(network.ConnErrorCode(next.Code))
	}
	return errors.New("no such step")
}

func (played *transcript) receive(stream network.Stream) error {
	message, err := readMessage(stream)
	if err == nil {
		played.Received = append(played.Received, message)
	}
	return err
}

// dial plays the script on a new stream. Go proposes a protocol that it knows the peer to have together with the first
// bytes. To wait for the peer's answer instead, it must forget that.
func (call caller) dial(order command) (object, error) {
	if order.Waits {
		if err := call.node.Peerstore().RemoveProtocols(call.peer, order.Protocols...); err != nil {
			return nil, err
		}
	} else if err := call.node.Peerstore().AddProtocols(call.peer, order.Protocols[0]); err != nil {
		return nil, err
	}
	stream, err := call.node.NewStream(call.ctx, call.peer, order.Protocols...)
	if err != nil {
		return nil, err
	}
	return object{"transcript": play(stream, order.Steps)}, nil
}

// answerWith plays the script on every stream that a peer opens with the protocol.
func answerWith(node host.Host, id protocol.ID, steps []step) {
	node.SetStreamHandler(id, func(stream network.Stream) { transcripts <- play(stream, steps) })
}

func nextTranscript(ctx context.Context) (object, error) {
	select {
	case played := <-transcripts:
		return object{"transcript": played}, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}
