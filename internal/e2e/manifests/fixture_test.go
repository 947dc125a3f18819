// Package manifests tests apply, export and import, with the real command and server.
package manifests

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/tidwall/gjson"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

type m = e2e.M

// desk is a server, and a folder in which the command runs.
type desk struct {
	*e2e.Server
	t      testing.TB
	folder string
	env    []string
}

func newDesk(t testing.TB) *desk {
	if t, ok := t.(*testing.T); ok {
		t.Parallel()
	}
	return secondDesk(t)
}

func secondDesk(t testing.TB) *desk {
	return &desk{Server: e2e.Serve(t, "KEYTURN_CA_FILE="+testenv.TLS(t).CAFile), t: t, folder: t.TempDir()}
}

func (d *desk) write(name, content string) {
	d.t.Helper()
	path := filepath.Join(d.folder, name)
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		d.t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		d.t.Fatal(err)
	}
}

// output is what a command printed, on both streams.
type output struct {
	t            testing.TB
	stdout, text string
	status       int
}

func (d *desk) run(args ...string) output {
	d.t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := d.Command(args...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = d.folder, append(cmd.Env, d.env...), &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		d.t.Fatal(err)
	}
	return output{d.t, stdout.String(), stdout.String() + stderr.String(), cmd.ProcessState.ExitCode()}
}

func (d *desk) apply(content string, args ...string) output {
	d.t.Helper()
	d.write("m.yaml", content)
	return d.run(append([]string{"apply", "-f", "m.yaml"}, args...)...)
}

func (o output) ok(texts ...string) output {
	o.t.Helper()
	return o.ends(0, texts)
}

func (o output) fails(texts ...string) output {
	o.t.Helper()
	return o.ends(1, texts)
}

func (o output) ends(status int, texts []string) output {
	o.t.Helper()
	if o.status != status {
		o.t.Fatalf("the exit status is %d, want %d:\n%s", o.status, status, o.text)
	}
	for _, text := range texts {
		if !strings.Contains(o.text, text) {
			o.t.Fatalf("%q is not in:\n%s", text, o.text)
		}
	}
	return o
}

func (o output) hides(texts ...string) output {
	o.t.Helper()
	for _, text := range texts {
		if strings.Contains(o.text, text) {
			o.t.Fatalf("%q is in:\n%s", text, o.text)
		}
	}
	return o
}

// writesNothing fails the test if f leaves a record of any change.
func (d *desk) writesNothing(f func()) {
	d.t.Helper()
	changes := func() (types []string) {
		for _, event := range d.All("/v1/audit") {
			if kind := strings.ToLower(event.Get("type").Str); strings.HasSuffix(kind, "created") || strings.HasSuffix(kind, "updated") || strings.HasSuffix(kind, "rotated") {
				types = append(types, kind)
			}
		}
		return types
	}
	before := changes()
	f()
	if after := changes(); len(after) != len(before) {
		d.t.Fatalf("the changes were %v, and are now %v", before, after)
	}
}

// rotate returns the new value's JSON.
func (d *desk) rotate(path string) string {
	d.t.Helper()
	d.Rotate(m{"path": path, "force": true}).Has("status", "success")
	return d.raw(path)
}

func (d *desk) raw(path string) string {
	d.t.Helper()
	return d.OK("GET /v1/secrets/"+path, nil).Get("data").Raw
}

// sample returns an example, with each pair's first text replaced by its second.
func sample(t testing.TB, name string, pairs ...string) string {
	t.Helper()
	content, err := os.ReadFile(filepath.Join(testenv.Root(), "examples", "manifests", name))
	if err != nil {
		t.Fatal(err)
	}
	text := strings.NewReplacer(pairs...).Replace(string(content))
	if strings.Contains(text, "example.com") {
		t.Fatalf("%s would make calls that leave this machine", name)
	}
	return text
}

// function stands for a rotation function, an adapter and a webhook's receiver.
type function struct {
	url string

	mu     sync.Mutex
	calls  int
	header http.Header
	body   gjson.Result
}

func newFunction(t testing.TB) *function {
	f := &function{}
	f.url = testenv.TLS(t).Serve(t, f).URL
	return f
}

func (f *function) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.calls++; gjson.GetBytes(body, "action").Str != "revoke" {
		f.header, f.body = r.Header, gjson.ParseBytes(body)
	}
	_ = json.NewEncoder(w).Encode(m{"newValue": fmt.Sprint("made-by-the-vendor-", f.calls), "success": true})
}

func (f *function) last() (http.Header, gjson.Result) {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.header, f.body
}
