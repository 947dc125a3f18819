package local

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
)

// tlsConfig returns nil for plain HTTP, which carries tokens and values in the
// clear and so is refused off loopback unless the operator insists.
func (o Options) tlsConfig() (*tls.Config, error) {
	host, _, err := net.SplitHostPort(o.Listen)
	if err != nil {
		return nil, fmt.Errorf("--listen: %q must be HOST:PORT, such as 127.0.0.1:8700", o.Listen)
	}
	switch {
	case (o.TLSCert == "") != (o.TLSKey == ""):
		return nil, errors.New("--tls-cert and --tls-key go together")
	case o.TLSCert != "":
		pair, err := tls.LoadX509KeyPair(o.TLSCert, o.TLSKey)
		if err != nil {
			return nil, fmt.Errorf("--tls-cert and --tls-key: %w", err)
		}
		return &tls.Config{Certificates: []tls.Certificate{pair}, MinVersion: tls.VersionTLS12}, nil
	case isLoopback(host), o.AllowPlainHTTP:
		return nil, nil
	default:
		return nil, fmt.Errorf("--listen: %s is not a loopback address, so secrets would cross the network unencrypted; "+
			"give --tls-cert and --tls-key, or --allow-plain-http behind a proxy that ends TLS", o.Listen)
	}
}

func isLoopback(host string) bool {
	address, err := netip.ParseAddr(host)
	return host == "localhost" || err == nil && address.IsLoopback()
}

func listen(address string, secure *tls.Config) (l net.Listener, url string, err error) {
	if l, err = net.Listen("tcp", address); err != nil {
		return nil, "", fmt.Errorf("--listen: %w", err)
	}
	if secure == nil {
		return l, "http://" + l.Addr().String(), nil
	}
	return tls.NewListener(l, secure), "https://" + l.Addr().String(), nil
}
