// Package speed measures keyturn serve: beside a real OpenBao, and at scale.
package speed

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

func TestMain(m *testing.M) { testenv.Main(m) }

type m = e2e.M

const (
	connections = 16
	rounds      = 5
)

// bao is OpenBao as it runs in production: raft storage, and a file audit device.
type bao struct {
	*testenv.Process
	*e2e.Client
	unsealKey string
}

func startBao(b *testing.B) *bao {
	dir, address, cluster := b.TempDir(), testenv.FreeAddr(b), testenv.FreeAddr(b)
	config := fmt.Sprintf(`
		storage "raft" { path = %[1]q }
		listener "tcp" {
			address = %[2]q
			cluster_address = %[3]q
			tls_disable = true
		}
		audit "file" "trail" {
			options { file_path = "%[1]s/audit.log" }
		}
		api_addr = "http://%[2]s"
		cluster_addr = "https://%[3]s"
		log_level = "warn"`, dir, address, cluster)
	file := filepath.Join(dir, "config.hcl")
	expect.OK(b, os.WriteFile(file, []byte(config), 0o600))
	o := &bao{Client: e2e.NewClient(b, "http://"+address, ""), Process: testenv.Start(b, testenv.Spec{
		Path: testenv.Tool(b, "stores/bin/bao"), Args: []string{"server", "-config", file}, Env: []string{"HOME=" + dir}, Ready: testenv.Listening(address),
	})}
	keys := o.OK("POST /v1/sys/init", m{"secret_shares": 1, "secret_threshold": 1})
	o.Token, o.unsealKey = keys.Text("root_token"), keys.Text("keys.0")
	o.unseal()
	o.OK("GET /v1/sys/audit", nil).Has("data.trail/.type", "file")
	o.OK("POST /v1/sys/mounts/secret", m{"type": "kv", "options": m{"version": "2"}})
	o.Await("/v1/secret/config", succeeded)
	return o
}

func (o *bao) unseal() {
	o.OK("POST /v1/sys/unseal", m{"key": o.unsealKey})
	o.Await("/v1/sys/mounts", succeeded)
}

func succeeded(r e2e.Reply) bool { return r.Status == 200 }
