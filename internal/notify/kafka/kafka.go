// Package kafka exports audit records to a Kafka topic.
package kafka

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"

	"keyturn/internal/egress"
	"keyturn/internal/notify"
)

// Config says how to reach the topic.
type Config struct {
	Brokers []string
	Topic   string
	TLS     bool
	// SASL is "", "plain", "scram-sha-256" or "scram-sha-512".
	SASL string
	// Login is asked at each new connection, so the password can change.
	Login func(context.Context) (user, password string, err error)
}

// New checks the settings. It connects when there is first something to send.
func New(c Config, way *egress.Client) (notify.Sink, error) {
	options := []kgo.Opt{
		kgo.SeedBrokers(c.Brokers...), kgo.DefaultProduceTopic(c.Topic), kgo.Dialer(c.dialer(way)),
		kgo.ProducerLinger(0), kgo.RequiredAcks(kgo.AllISRAcks()), kgo.MetadataMinAge(time.Second),
		// The outbox does the retrying. An idempotent producer could not give a record up.
		kgo.DisableIdempotentWrite(), kgo.RecordDeliveryTimeout(8 * time.Second), kgo.DisableClientMetrics(),
	}
	if c.SASL != "" {
		mechanism, err := c.mechanism()
		if err != nil {
			return nil, err
		}
		options = append(options, kgo.SASL(mechanism))
	}
	return sink(sync.OnceValues(func() (*kgo.Client, error) { return kgo.NewClient(options...) })), kgo.ValidateOpts(options...)
}

func (c Config) mechanism() (sasl.Mechanism, error) {
	login := func(ctx context.Context) (auth scram.Auth, err error) {
		auth.User, auth.Pass, err = c.Login(ctx)
		return auth, err
	}
	switch {
	case c.SASL == "scram-sha-256":
		return scram.Sha256(login), nil
	case c.SASL == "scram-sha-512":
		return scram.Sha512(login), nil
	case c.SASL != "plain":
		return nil, errors.New("the SASL mechanism must be plain, scram-sha-256 or scram-sha-512")
	case !c.TLS:
		return nil, errors.New("the SASL mechanism plain needs TLS, or the password would travel in the clear")
	}
	return plain.Plain(func(ctx context.Context) (auth plain.Auth, err error) {
		auth.User, auth.Pass, err = c.Login(ctx)
		return auth, err
	}), nil
}

// dialer keeps the address rules, also for the brokers that the first one names.
func (c Config) dialer(way *egress.Client) func(context.Context, string, string) (net.Conn, error) {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		conn, err := way.Dial(ctx, network, address)
		if err != nil || !c.TLS {
			return conn, err
		}
		host, _, _ := net.SplitHostPort(address) // it has just been dialled
		secure := tls.Client(conn, way.TLS(host))
		ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
		defer cancel()
		if err := secure.HandshakeContext(ctx); err != nil {
			return nil, errors.Join(fmt.Errorf("%s: %w", address, egress.Explain(err)), conn.Close())
		}
		return secure, nil
	}
}

type sink func() (*kgo.Client, error)

func (s sink) Send(ctx context.Context, m notify.Message) error {
	client, err := s()
	if err != nil {
		return err
	}
	// The record bears no time of its own, as the client counts its time-out from that.
	done := make(chan error, 1)
	client.Produce(ctx, &kgo.Record{Key: []byte(m.Key), Value: m.Body}, func(_ *kgo.Record, err error) { done <- err })
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return errors.New("timed out: no broker took the record")
	}
}
