package redis_test

import (
	"bytes"
	"io"
	"net"
	"sync"
	"testing"

	"keyturn/internal/testenv/expect"
)

// tap stands before a server, and keeps what it is sent.
type tap struct {
	addr string

	mu          sync.Mutex
	sent        bytes.Buffer
	connections int
	cue         string
	interrupt   func()
}

func record(t *testing.T, server string) *tap {
	listener := expect.Value(net.Listen("tcp", "127.0.0.1:0"))(t)
	t.Cleanup(func() { listener.Close() })
	p := &tap{addr: listener.Addr().String()}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go p.relay(client, server)
		}
	}()
	return p
}

func (p *tap) relay(client net.Conn, address string) {
	defer client.Close()
	p.mu.Lock() // an interruption ends first
	p.connections++
	p.mu.Unlock()
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	defer server.Close()
	go func() { _, _ = io.Copy(server, io.TeeReader(client, p)) }()
	_, _ = io.Copy(client, server)
}

func (p *tap) Write(b []byte) (int, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.cue != "" && bytes.Contains(b, []byte(p.cue)) {
		p.cue = ""
		p.interrupt()
	}
	return p.sent.Write(b)
}

// before calls f once, and holds back the next command that has the cue until it returns.
func (p *tap) before(cue string, f func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.cue, p.interrupt = cue, f
}

func (p *tap) text() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.sent.String()
}

func (p *tap) count() int {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.connections
}
