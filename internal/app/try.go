package app

import (
	"context"

	"keyturn/internal/settings"
	"keyturn/internal/strategy/vendorkey"
)

// TryVendor is [vendorkey.Try], under the rules by which keyturn serve calls out.
func TryVendor(ctx context.Context, strategy settings.Object, tell func(line string)) error {
	client, err := newEgress(true)
	if err != nil {
		return err
	}
	return vendorkey.Try(ctx, client, strategy.Without("type"), tell)
}
