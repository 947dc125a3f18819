package secrets

import (
	"context"

	"keyturn/internal/catalog"
	"keyturn/internal/fault"
	"keyturn/internal/ops/request"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
	"keyturn/internal/wire"
)

// ListVendorKeys asks a secret's vendor for its keys, so that a person can pick the handle of one that is in use.
func (svc *Service) ListVendorKeys(ctx context.Context, c *request.Call, body wire.CheckRequest) (list wire.List[wire.VendorKey], err error) {
	check, err := checkIn(ctx, c, body)
	if err != nil {
		return list, err
	}
	d, impl, r, err := svc.openToTry(ctx, c.By, check)
	if err != nil {
		return list, err
	}
	lister, lists := impl.(strategy.KeyLister)
	if !lists {
		return list, fault.Conflict.Errorf("the strategy of %q is %s, and only a vendor's keys can be listed", check.Path, d.Strategy().Type)
	}
	listCtx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	keys, failure := lister.Keys(listCtx, r)
	detail := catalog.Detail{Subject: d.Strategy().Target}
	if failure != nil {
		detail.Error = d.Explain(ctx, failure)
	}
	if err := svc.catalog.Record(ctx, d.Event(catalog.StrategyChecked, c.By, detail)); err != nil {
		return list, err
	}
	if fault.Is(failure, fault.Unsupported) {
		return list, fault.Conflict.Errorf("%s", detail.Error)
	} else if failure != nil {
		return list, fault.Upstream.Errorf("%s", detail.Error)
	}
	states := map[string]secret.CredentialState{}
	for _, credential := range d.Secret.Credentials {
		handle, err := d.Handle(ctx, credential)
		if states[handle] = credential.State; err != nil {
			return list, err
		}
	}
	list.Data = request.Mapped(keys, func(key strategy.Key) wire.VendorKey {
		return wire.VendorKey{Handle: key.Handle, Name: settings.OrNull(key.Name), LastUsed: request.TimeOrNull(key.LastUsed), State: string(states[key.Handle])}
	})
	return list, nil
}
