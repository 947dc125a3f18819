// Package sinks wires the event bus and the audit export, for a process that
// empties the outbox.
package sinks

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"keyturn/internal/app"
	"keyturn/internal/catalog"
	"keyturn/internal/notify"
	"keyturn/internal/notify/bus"
	"keyturn/internal/notify/kafka"
)

// Attach gives an app the sinks that the environment names. It makes no call.
func Attach(a *app.App) (err error) {
	a.Notifier.Sinks = map[catalog.Sink]notify.Sink{}
	if name := os.Getenv("KEYTURN_EVENT_BUS"); name != "" {
		a.Notifier.Sinks[catalog.ToBus] = bus.New(name, a.AWS)
	}
	if brokers := os.Getenv("KEYTURN_KAFKA_BROKERS"); brokers != "" {
		if a.Notifier.Sinks[catalog.ToExport], err = export(a, brokers); err != nil {
			return fmt.Errorf("the KEYTURN_KAFKA settings: %w", err)
		}
	}
	return nil
}

func export(a *app.App, brokers string) (notify.Sink, error) {
	secure, err := strconv.ParseBool(cmp.Or(os.Getenv("KEYTURN_KAFKA_TLS"), "true"))
	if err != nil {
		return nil, errors.New("KEYTURN_KAFKA_TLS must be true or false")
	}
	config := kafka.Config{
		Brokers: strings.Fields(strings.ReplaceAll(brokers, ",", " ")), Topic: cmp.Or(os.Getenv("KEYTURN_KAFKA_TOPIC"), "keyturn.audit"),
		TLS: secure, SASL: strings.ToLower(os.Getenv("KEYTURN_KAFKA_SASL")),
	}
	user, password, id := os.Getenv("KEYTURN_KAFKA_USERNAME"), os.Getenv("KEYTURN_KAFKA_PASSWORD"), os.Getenv("KEYTURN_KAFKA_SECRET")
	if (config.SASL == "") != (id == "" && (user == "" || password == "")) {
		return nil, errors.New("KEYTURN_KAFKA_SASL goes together with a login: _USERNAME and _PASSWORD, or _SECRET")
	}
	config.Login = func(ctx context.Context) (string, string, error) {
		if id == "" {
			return user, password, nil
		}
		return loginIn(ctx, a, id)
	}
	return kafka.New(config, a.Egress)
}

// loginIn reads a Secrets Manager secret in the form that Amazon MSK uses.
func loginIn(ctx context.Context, a *app.App, id string) (user, password string, err error) {
	cfg, err := a.AWS(ctx)
	if err != nil {
		return "", "", err
	}
	out, err := secretsmanager.NewFromConfig(cfg).GetSecretValue(ctx, &secretsmanager.GetSecretValueInput{SecretId: &id, VersionStage: new("AWSCURRENT")})
	if err != nil {
		return "", "", fmt.Errorf("KEYTURN_KAFKA_SECRET: %w", err)
	}
	var login struct{ Username, Password string }
	if json.Unmarshal([]byte(aws.ToString(out.SecretString)), &login) != nil || login.Username == "" {
		return "", "", errors.New(`KEYTURN_KAFKA_SECRET: the secret must hold {"username", "password"}`)
	}
	return login.Username, login.Password, nil
}
