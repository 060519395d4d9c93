package main

import (
	"encoding/binary"
	"fmt"
	"io"
	"strconv"
	"sync/atomic"
	"time"
)

type counter struct{ atomic.Int64 }

func (total *counter) Write(bytes []byte) (int, error) {
	total.Add(int64(len(bytes)))
	return len(bytes), nil
}

// transfer times one download, upload or reply, on a connection that has made one small call.
func (call caller) transfer(order command) (object, error) {
	err := call.echo()
	start := time.Now()
	switch {
	case err != nil:
	case order.Way == "reply":
		err = call.expect(bulkID, []byte(strconv.Itoa(order.Bytes)), pattern[:order.Bytes])
	case order.Way == "upload":
		_, err = call.perf(command{UploadBytes: uint64(order.Bytes)})
	case order.Way == "download":
		_, err = call.perf(command{DownloadBytes: uint64(order.Bytes)})
	default:
		err = fmt.Errorf("no way %q", order.Way)
	}
	return object{"bytes": order.Bytes, "seconds": time.Since(start).Seconds()}, err
}

// sustain starts an endless download, and after the warm-up counts its bytes and times small calls beside it.
func (call caller) sustain(order command) (object, error) {
	stream, err := call.node.NewStream(call.ctx, call.peer, perfID)
	if err != nil {
		return nil, err
	}
	defer stream.Reset()
	if err := binary.Write(stream, binary.BigEndian, uint64(1<<40)); err != nil {
		return nil, err
	}
	stream.CloseWrite()
	var total counter
	go io.Copy(&total, stream)
	time.Sleep(time.Duration(order.WarmUpMs) * time.Millisecond)
	before, counted := total.Load(), make(chan int64, 1)
	time.AfterFunc(time.Duration(order.DurationMs)*time.Millisecond, func() { counted <- total.Load() - before })
	var latenciesMs []float64
	for len(counted) == 0 {
		start := time.Now()
		if err := call.echo(); err != nil {
			return nil, err
		}
		latenciesMs = append(latenciesMs, time.Since(start).Seconds()*1000)
	}
	return object{"bytes": <-counted, "seconds": float64(order.DurationMs) / 1000, "latenciesMs": latenciesMs}, nil
}
