// Round trips over loopback TCP, with the clients and the server in one runtime.

package main

import (
	"encoding/binary"
	"io"
	"net"
)

const (
	echoConnections = 50
	echoMessageSize = 64
)

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func echoServe(conn net.Conn) {
	defer conn.Close()
	var buffer [1024]byte
	for {
		size, err := conn.Read(buffer[:])
		if err == io.EOF {
			return
		}
		check(err)
		_, err = conn.Write(buffer[:size])
		check(err)
	}
}

func echoClient(address string, first, n uint64) (sum uint64) {
	conn, err := net.Dial("tcp", address)
	check(err)
	defer conn.Close()
	var request, reply [echoMessageSize]byte
	for i := first; i < n; i += echoConnections {
		binary.LittleEndian.PutUint64(request[:], i)
		_, err = conn.Write(request[:])
		check(err)
		_, err = io.ReadFull(conn, reply[:])
		check(err)
		sum += binary.LittleEndian.Uint64(reply[:])
	}
	return
}

func echo(n uint64) (sum uint64) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	defer listener.Close()
	go func() {
		for range echoConnections {
			conn, err := listener.Accept()
			check(err)
			go echoServe(conn)
		}
	}()
	sums := make(chan uint64, echoConnections)
	for first := range uint64(echoConnections) {
		go func() { sums <- echoClient(listener.Addr().String(), first, n) }()
	}
	for range echoConnections {
		sum += <-sums
	}
	return
}
