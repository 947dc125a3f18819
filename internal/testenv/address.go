package testenv

import (
	"fmt"
	"net"
	"net/http"
	"testing"
	"time"
)

// FreeAddr returns a loopback address, "127.0.0.1:port", on which nothing listens.
func FreeAddr(t testing.TB) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatalf("testenv: find a free port: %v", err)
	}
	defer listener.Close()
	return listener.Addr().String()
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
