package testenv

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/tidwall/gjson"
)

const baoRootToken = "root-token-for-tests"

// Bao is a real OpenBao server in development mode, with KV version 2 at
// secret/. The tests of a process share it, so each uses paths of its own.
type Bao struct {
	// Address is a URL, and Token the root token.
	Address, Token string

	server *Process
}

// OpenBao returns the test process's server, starting it on first use.
func OpenBao(t testing.TB) *Bao {
	t.Helper()
	path, addr := Tool(t, "stores/bin/bao"), FreeAddr(t)
	b := Once(t, "openbao", func() (b *Bao, err error) {
		b = &Bao{Address: "http://" + addr, Token: baoRootToken}
		b.server, err = StartShared(Spec{
			Path:  path,
			Args:  []string{"server", "-dev", "-dev-no-store-token", "-dev-listen-address", addr, "-dev-root-token-id", b.Token},
			Env:   []string{"HOME=" + shared.dir},
			Ready: func() error { return b.serving("secret") },
		})
		return b, err
	})
	b.server.ShowLogOnFailure(t)
	return b
}

// Do sends a request such as "GET secret/data/app" as root, and returns the
// answer. A string body goes as it is, and any other as JSON. A failing status
// other than 404 fails the test.
func (b *Bao) Do(t testing.TB, request string, body any) gjson.Result {
	t.Helper()
	status, answer, err := b.send(request, body)
	if err != nil || status >= http.StatusBadRequest && status != http.StatusNotFound {
		t.Fatalf("OpenBao: %s: %d %s (%v)", request, status, answer, err)
	}
	return gjson.ParseBytes(answer)
}

// Mount enables KV version 2 at a path, and waits until it serves.
func (b *Bao) Mount(t testing.TB, namespace, path string) {
	t.Helper()
	if namespace != "" {
		namespace += "/"
	}
	b.Do(t, "POST "+namespace+"sys/mounts/"+path, `{"type":"kv","options":{"version":"2"}}`)
	waiter := Process{spec: Spec{Ready: func() error { return b.serving(namespace + path) }}}
	waiter.current.Store(b.server.current.Load())
	if err := waiter.awaitReady(); err != nil {
		t.Fatalf("OpenBao: the mount %s %v", path, err)
	}
}

func (b *Bao) serving(mount string) error {
	status, answer, err := b.send("GET "+mount+"/config", nil)
	if err == nil && status != http.StatusOK {
		return fmt.Errorf("%d %s", status, answer)
	}
	return err
}

func (b *Bao) send(request string, body any) (status int, answer []byte, err error) {
	var payload []byte
	if text, ok := body.(string); ok {
		payload = []byte(text)
	} else if payload, err = json.Marshal(body); err != nil {
		return 0, nil, err
	}
	method, path, _ := strings.Cut(request, " ")
	req, err := http.NewRequest(method, b.Address+"/v1/"+path, bytes.NewReader(payload))
	if err != nil {
		return 0, nil, err
	}
	req.Header.Set("X-Vault-Token", b.Token)
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		return 0, nil, err
	}
	defer resp.Body.Close()
	answer, err = io.ReadAll(resp.Body)
	return resp.StatusCode, answer, err
}
