package testenv

import "testing"

// Drongo returns the URL of the test process's stand-in for Google Cloud,
// starting it on first use. It takes any token.
func Drongo(t testing.TB) string {
	t.Helper()
	type running struct {
		url    string
		server *Process
	}
	path, addr := Tool(t, "stores/bin/drongo"), FreeAddr(t)
	r := Once(t, "drongo", func() (running, error) {
		server, err := StartShared(Spec{Path: path, Args: []string{"server", "--host", "127.0.0.1", "--port", Port(addr)}, Ready: Listening(addr)})
		return running{"http://" + addr, server}, err
	})
	r.server.ShowLogOnFailure(t)
	return r.url
}
