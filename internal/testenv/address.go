package testenv

import (
	"fmt"
	"math/rand/v2"
	"net"
	"net/http"
	"testing"
	"time"
)

// FreeAddr returns a loopback address, "127.0.0.1:port", on which nothing listens.
//
// It stays free until the test process ends, also while its server is restarted.
// The port is below those that the kernel hands out, and a UDP socket of the same
// number tells other test processes that it is taken. It is even, as OpenBao also
// takes the next.
func FreeAddr(t testing.TB) string {
	t.Helper()
	for range 1000 {
		addr := fmt.Sprint("127.0.0.1:", 12000+2*rand.N(10000))
		claim, err := net.ListenPacket("udp", addr)
		if err != nil {
			continue
		}
		shared.values.Store(claim, nil) // or the garbage collector would close it
		if listener, err := net.Listen("tcp", addr); err == nil && listener.Close() == nil {
			return addr
		}
	}
	t.Fatal("testenv: found no free port")
	return ""
}

// Port returns the port of an address from FreeAddr.
func Port(addr string) string {
	_, port, _ := net.SplitHostPort(addr)
	return port
}

// Listening is a Spec.Ready that passes once addr accepts a connection.
func Listening(addr string) func() error {
	return func() error {
		conn, err := net.DialTimeout("tcp", addr, time.Second)
		if err != nil {
			return err
		}
		return conn.Close()
	}
}

// Answering is a Spec.Ready that passes once a GET of url gives 200.
func Answering(url string) func() error {
	client := &http.Client{Timeout: 10 * time.Second}
	return func() error {
		resp, err := client.Get(url)
		if err != nil {
			return err
		}
		defer resp.Body.Close()
		if resp.StatusCode != http.StatusOK {
			return fmt.Errorf("GET %s: %s", url, resp.Status)
		}
		return nil
	}
}
