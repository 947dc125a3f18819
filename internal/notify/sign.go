package notify

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"keyturn/internal/catalog"
)

// The signatures.
const (
	Standard  = "standard"
	ScaiVault = "scaivault"
)

// newSecret returns one that serves either signature.
func newSecret() string {
	var key [32]byte
	_, _ = rand.Read(key[:]) // never fails
	return "whsec_" + base64.StdEncoding.EncodeToString(key[:])
}

// sign returns the headers of one attempt. During an overlap both secrets sign it.
func sign(w *catalog.Webhook, to Endpoint, e *catalog.Event, now time.Time, body []byte) (http.Header, error) {
	secrets := []string{to.Secret}
	if now.Before(w.OverlapEnds) {
		secrets = append(secrets, to.Previous)
	}
	header, timestamp := http.Header{}, strconv.FormatInt(now.Unix(), 10)
	if w.Signature == ScaiVault {
		for i, secret := range secrets {
			mac := hmac.New(sha256.New, []byte(secret))
			_, _ = fmt.Fprintf(mac, "%s.%s", timestamp, body)
			header.Set([]string{"X-ScaiVault-Signature", "X-ScaiVault-Signature-Previous"}[i], fmt.Sprintf("sha256=%x", mac.Sum(nil)))
		}
		header.Set("X-ScaiVault-Timestamp", timestamp)
		header.Set("X-ScaiVault-Event-Id", e.ID)
		header.Set("X-ScaiVault-Event-Type", string(e.Type))
		return header, nil
	}
	signatures := make([]string, len(secrets))
	for i, secret := range secrets {
		signer, err := standardwebhooks.NewWebhook(secret)
		if err == nil {
			signatures[i], err = signer.Sign(e.ID, now, body)
		}
		if err != nil {
			return nil, fmt.Errorf("sign for the webhook %s: its secret is not base64", w.ID)
		}
	}
	header.Set("Webhook-Id", e.ID)
	header.Set("Webhook-Timestamp", timestamp)
	header.Set("Webhook-Signature", strings.Join(signatures, " "))
	return header, nil
}

// canSign reports whether a secret suits a signature.
func canSign(signature, secret string) bool {
	key, err := base64.StdEncoding.DecodeString(strings.TrimPrefix(secret, "whsec_"))
	return signature == ScaiVault || err == nil && len(key) > 0
}
