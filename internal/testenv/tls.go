package testenv

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

// Certificate is a server's certificate and the authority behind it, as PEM files.
type Certificate struct{ CertFile, KeyFile, CAFile string }

// TLS returns a certificate for 127.0.0.1 and localhost. One test process has one.
func TLS(t testing.TB) Certificate {
	t.Helper()
	return TLSFor(t, "127.0.0.1", "localhost")
}

// TLSFor returns a certificate for other names, from an authority of its own.
func TLSFor(t testing.TB, names ...string) Certificate {
	t.Helper()
	return Once(t, "certificate for "+strings.Join(names, " "), func() (Certificate, error) {
		dir, err := os.MkdirTemp(shared.dir, "tls-")
		if err != nil {
			return Certificate{}, err
		}
		c := Certificate{filepath.Join(dir, "cert.pem"), filepath.Join(dir, "key.pem"), filepath.Join(dir, "ca.pem")}
		return c, c.write(names)
	})
}

func (c Certificate) write(names []string) error {
	template := func(name string, usage x509.KeyUsage) *x509.Certificate {
		return &x509.Certificate{
			Subject: pkix.Name{CommonName: name}, KeyUsage: usage, BasicConstraintsValid: true,
			NotBefore: time.Now().Add(-time.Hour), NotAfter: time.Now().Add(48 * time.Hour),
		}
	}
	ca, leaf := template("Keyturn test authority", x509.KeyUsageCertSign), template(names[0], x509.KeyUsageDigitalSignature)
	ca.IsCA, leaf.ExtKeyUsage = true, []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}
	for _, name := range names {
		if ip := net.ParseIP(name); ip != nil {
			leaf.IPAddresses = append(leaf.IPAddresses, ip)
		} else {
			leaf.DNSNames = append(leaf.DNSNames, name)
		}
	}
	caKey, err := issue(c.CAFile, ca, ca, nil)
	if err != nil {
		return err
	}
	key, err := issue(c.CertFile, leaf, ca, caKey)
	if err != nil {
		return err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	if err != nil {
		return err
	}
	return os.WriteFile(c.KeyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), 0o600)
}

// issue writes a certificate for a new key, which signs it if there is no signer.
func issue(file string, subject, parent *x509.Certificate, signer *ecdsa.PrivateKey) (*ecdsa.PrivateKey, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	if signer == nil {
		signer = key
	}
	der, err := x509.CreateCertificate(rand.Reader, subject, parent, key.Public(), signer)
	if err != nil {
		return nil, err
	}
	return key, os.WriteFile(file, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600)
}

// Serve runs a handler over HTTPS with this certificate, until the test ends.
func (c Certificate) Serve(t testing.TB, handler http.Handler) *httptest.Server {
	t.Helper()
	pair, err := tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
	if err != nil {
		t.Fatalf("testenv: %v", err)
	}
	server := httptest.NewUnstartedServer(handler)
	server.TLS = &tls.Config{Certificates: []tls.Certificate{pair}}
	server.StartTLS()
	t.Cleanup(func() {
		server.CloseClientConnections() // lets a handler that hangs see its context end
		server.Close()
	})
	return server
}
