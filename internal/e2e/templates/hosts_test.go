package templates_test

import (
	"encoding/base64"
	"io"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

func testdata(name string) string {
	return filepath.Join(testenv.Root(), "internal/e2e/templates/testdata", name)
}

// fillIn copies a template's source as a user would, and replaces its vendor file.
func fillIn(t *testing.T, template, vendorFile string) (dir string) {
	dir = t.TempDir()
	expect.OK(t, os.CopyFS(filepath.Join(dir, "src"), os.DirFS(filepath.Join(template, "src"))))
	code, err := os.ReadFile(testdata(vendorFile))
	expect.OK(t, err)
	expect.OK(t, os.WriteFile(filepath.Join(dir, "src", vendorFile), code, 0o600))
	return dir
}

func buildTypeScript(t *testing.T) (dir string) {
	testenv.Tool(t, "node.stamp")
	template := filepath.Join(testenv.Root(), "examples/adapters/typescript")
	dir = fillIn(t, template, "vendor.ts")
	for _, name := range []string{"package.json", "tsconfig.json", "node_modules"} {
		expect.OK(t, os.Symlink(filepath.Join(template, name), filepath.Join(dir, name)))
	}
	build := exec.Command(filepath.Join(template, "node_modules/.bin/tsc"), "--project", dir)
	if out, err := build.CombinedOutput(); err != nil {
		t.Fatalf("tsc: %v\n%s", err, out)
	}
	return dir
}

// nodeServer runs a script that serves HTTP on $HOST and $PORT.
func nodeServer(t *testing.T, dir, script string, env ...string) http.Handler {
	addr := testenv.FreeAddr(t)
	testenv.Start(t, testenv.Spec{
		Path: "node", Args: []string{script}, Dir: dir,
		Env: append(env, "HOST=127.0.0.1", "PORT="+testenv.Port(addr)), Ready: testenv.Listening(addr),
	})
	return httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: addr})
}

// pythonLambda runs a Python template on AWS's own runtime client.
func pythonLambda(t *testing.T, handler string, env ...string) http.Handler {
	python := testenv.Tool(t, "adapters/bin/python")
	dir := fillIn(t, filepath.Join(testenv.Root(), "examples/adapters/python"), "vendor.py")
	return lambda(t, filepath.Join(dir, "src"), []string{python, "-m", "awslambdaric", handler}, env...)
}

// lambda runs a runtime under the Lambda emulator, behind a stand-in for a function
// URL. The runtime ends by itself when the emulator's connection closes.
func lambda(t *testing.T, dir string, runtime []string, env ...string) http.Handler {
	addr := testenv.FreeAddr(t)
	flags := []string{"--runtime-interface-emulator-address", addr, "--runtime-api-address", testenv.FreeAddr(t)}
	testenv.Start(t, testenv.Spec{
		Path: testenv.Tool(t, "bin/aws-lambda-rie"), Args: append(flags, runtime...),
		Dir: dir, Env: env, Ready: testenv.Listening(addr),
	})
	emulator := e2e.NewClient(t, "http://"+addr, "")
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		reply, err := emulator.Try("POST /2015-03-31/functions/function/invocations", functionURLEvent(r))
		if err != nil || !reply.Get("statusCode").Exists() {
			http.Error(w, "the function failed: "+reply.Raw, http.StatusBadGateway)
			return
		}
		for name, value := range reply.Get("headers").Map() {
			w.Header().Set(name, value.String())
		}
		w.WriteHeader(int(reply.Get("statusCode").Int()))
		_, _ = io.WriteString(w, reply.Text("body"))
	})
}

func functionURLEvent(r *http.Request) e2e.M {
	body, _ := io.ReadAll(r.Body) // the front has it in memory
	headers := e2e.M{}
	for name, values := range r.Header {
		headers[strings.ToLower(name)] = strings.Join(values, ",")
	}
	return e2e.M{
		"version": "2.0", "rawPath": r.URL.EscapedPath(), "rawQueryString": r.URL.RawQuery, "headers": headers,
		"requestContext": e2e.M{"domainName": r.Host},
		"body":           base64.StdEncoding.EncodeToString(body), "isBase64Encoded": true,
	}
}
