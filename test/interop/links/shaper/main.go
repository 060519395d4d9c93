// A link with a rate, a bounded queue, a delay and losses, for kernels that lack netem. It joins two tun devices, or
// with Proxy set it forwards TCP on loopback. It speaks the line protocol of ../../peers/README.md.
package main

import (
	"encoding/json"
	"log"
	"math/rand/v2"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
	"unsafe"
)

// A run of losses ends after each packet with this chance, so it is three packets long on average.
const recovery = 1.0 / 3

type settings struct {
	Mbps, RoundTripMs, QueueMs, LossPercent float64
	Proxy                                   bool
}

type packet struct {
	bytes   []byte
	arrival time.Time
}

// direction is one way of the link.
type direction struct {
	settings
	sync.Mutex
	freeAt time.Time
}

func milliseconds(count float64) time.Duration {
	return time.Duration(count * float64(time.Millisecond))
}

// overflow is how long the queue will stay full.
func (way *direction) overflow() time.Duration {
	way.Lock()
	defer way.Unlock()
	return max(time.Until(way.freeAt), 0) - milliseconds(way.QueueMs)
}

func (way *direction) enqueue(bytes []byte) packet {
	way.Lock()
	defer way.Unlock()
	if now := time.Now(); way.freeAt.Before(now) {
		way.freeAt = now
	}
	way.freeAt = way.freeAt.Add(milliseconds(float64(len(bytes)) / (way.Mbps * 125)))
	return packet{append([]byte(nil), bytes...), way.freeAt.Add(milliseconds(way.RoundTripMs / 2))}
}

func deliver(packets <-chan packet, write func([]byte) (int, error)) {
	for next := range packets {
		if wait := time.Until(next.arrival); wait > 0 {
			time.Sleep(max(wait, time.Millisecond/2))
		}
		write(next.bytes)
	}
}

// route drops what finds the queue full, and loses packets in runs, as in Gilbert's model.
func (way *direction) route(from, to *os.File, seed uint64) {
	packets := make(chan packet, 1<<16)
	go deliver(packets, to.Write)
	random, buffer, isLosing := rand.New(rand.NewPCG(seed, 0)), make([]byte, 2048), false
	onset := recovery * way.LossPercent / (100 - way.LossPercent)
	for {
		count, err := from.Read(buffer)
		check(err)
		draw := random.Float64()
		isLosing = isLosing && draw >= recovery || !isLosing && draw < onset
		if !isLosing && way.overflow() <= 0 {
			packets <- way.enqueue(buffer[:count])
		}
	}
}

// forward stops reading while the queue is full. It reads about a millisecond's worth at a time.
func (way *direction) forward(from, to net.Conn) {
	packets := make(chan packet, 1<<16)
	go func() {
		deliver(packets, to.Write)
		to.Close()
	}()
	defer close(packets)
	buffer := make([]byte, max(1500, int(way.Mbps*125)))
	for {
		count, err := from.Read(buffer)
		if err != nil {
			return
		}
		packets <- way.enqueue(buffer[:count])
		time.Sleep(way.overflow())
	}
}

// proxy listens on loopback, and forwards each connection to a port there. All of them share the link.
func proxy(up, down *direction, port int) int {
	loopback := net.IPv4(127, 0, 0, 1)
	listener, err := net.ListenTCP("tcp4", &net.TCPAddr{IP: loopback})
	check(err)
	go func() {
		for {
			near, err := listener.Accept()
			check(err)
			far, err := net.DialTCP("tcp4", nil, &net.TCPAddr{IP: loopback, Port: port})
			check(err)
			go up.forward(near, far)
			go down.forward(far, near)
		}
	}()
	return listener.Addr().(*net.TCPAddr).Port
}

func openTun(name string) *os.File {
	descriptor, err := syscall.Open("/dev/net/tun", syscall.O_RDWR|syscall.O_NONBLOCK, 0)
	check(err)
	var request struct {
		name  [16]byte
		flags uint16
		_     [22]byte
	}
	copy(request.name[:], name)
	request.flags = syscall.IFF_TUN | syscall.IFF_NO_PI
	_, _, errno := syscall.Syscall(syscall.SYS_IOCTL, uintptr(descriptor), syscall.TUNSETIFF, uintptr(unsafe.Pointer(&request)))
	if errno != 0 {
		log.Fatal(errno)
	}
	return os.NewFile(uintptr(descriptor), name)
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	var chosen settings
	check(json.Unmarshal([]byte(os.Args[1]), &chosen))
	up, down := &direction{settings: chosen}, &direction{settings: chosen}
	if !chosen.Proxy {
		near, far := openTun("near"), openTun("far")
		go up.route(near, far, 1)
		go down.route(far, near, 2)
	}
	input, output := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout)
	check(output.Encode(map[string]any{"addresses": []string{}}))
	for order := (struct{ Port int }{}); input.Decode(&order) == nil; {
		check(output.Encode(map[string]int{"port": proxy(up, down, order.Port)}))
	}
}
