package secrets

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"

	"keyturn/internal/access"
	"keyturn/internal/fault"
	"keyturn/internal/ops/request"
	"keyturn/internal/secret"
	"keyturn/internal/secret/template"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
	"keyturn/internal/wire"
)

// PutSecret creates or edits the secret at the call's path.
func (svc *Service) PutSecret(ctx context.Context, c *request.Call, body wire.SecretEdit) (wire.SavedSecret, error) {
	put, err := putOf(body, c.Path)
	if err != nil {
		return wire.SavedSecret{}, err
	}
	return svc.Save(ctx, c, put)
}

// Save is [Service.Put] with the caller's rights.
func (svc *Service) Save(ctx context.Context, c *request.Call, put Put) (wire.SavedSecret, error) {
	put.Rights = RightsOf(ctx, c)
	result, err := svc.Put(ctx, c.By, put)
	if err != nil {
		return wire.SavedSecret{}, err
	}
	if result.Unfinished {
		c.Unfinished = true
	}
	saved := wire.SavedSecret{Description: result.View(), Created: result.Created, SigningSecret: result.Made["signing_secret"]}
	saved.Warnings = append(saved.Warnings, result.Warnings...)
	if saved.SigningSecret != "" { // also where the strategy would show its mask
		st := result.Secret.Strategy
		saved.Strategy = Shown(st.Settings).With("type", st.Type).With("signing_secret", saved.SigningSecret).JSON()
	}
	return saved, nil
}

func putOf(body wire.SecretEdit, path secret.Path) (Put, error) {
	if text := body.Template; text.Set && !text.Null && text.Value == "" {
		return Put{}, fault.Invalid.Errorf("template: is empty; null removes a template")
	}
	options := body.Options
	rotatedAt, timeErr := request.ParseTime("options.last_rotated_at", options.LastRotatedAt)
	metadata, metadataErr := compactMetadata(body.Metadata.Edit())
	return Put{
		Path: path, Strategy: (*settings.Object)(body.Strategy.Edit()), Stores: body.Stores.Edit(), Metadata: metadata,
		Source:   (*settings.Object)(body.Source.Edit()),
		Template: body.Template.Edit(), Derived: (*template.Derived)(body.Derived.Edit()),
		PolicyID: options.RotationPolicyID.Edit(), SecretPolicyID: options.SecretPolicyID.Edit(),
		Data: body.Data, Handle: options.Handle, RotatedAt: rotatedAt, ExpectedVersion: options.ExpectedVersion, TargetMoved: options.TargetMoved,
	}, cmp.Or(timeErr, metadataErr, request.CheckValue("data", body.Data), request.CheckText("options.handle", options.Handle, strategy.MaxHandleBytes))
}

func compactMetadata(text *json.RawMessage) (*json.RawMessage, error) {
	if text == nil || *text == nil {
		return text, nil
	}
	var compact bytes.Buffer
	if json.Compact(&compact, *text) != nil || compact.Bytes()[0] != '{' {
		return nil, fault.Invalid.Errorf("metadata: must be a JSON object")
	}
	if compact.Len() > 8<<10 {
		return nil, fault.TooLarge.Errorf("metadata: has %d bytes, and the limit is 8 KiB", compact.Len())
	}
	return new(json.RawMessage(compact.Bytes())), nil
}

// DeleteSecret deletes the secret at the call's path.
func (svc *Service) DeleteSecret(ctx context.Context, c *request.Call, q wire.DeleteQuery) (wire.None, error) {
	return wire.None{}, svc.Delete(ctx, c.By, c.Path, q.Permanent)
}

// RestoreSecret undoes a delete.
func (svc *Service) RestoreSecret(ctx context.Context, c *request.Call, body wire.PathRequest) (wire.Description, error) {
	path, err := c.AllowPath(ctx, "path", body.Path)
	if err != nil {
		return wire.Description{}, err
	}
	return request.Viewed(Description.View)(svc.Restore(ctx, c.By, path))
}

// ConfirmSecret releases a secret that is held after a restore.
func (svc *Service) ConfirmSecret(ctx context.Context, c *request.Call, body wire.PathRequest) (wire.Description, error) {
	path, err := c.AllowPath(ctx, "path", body.Path)
	if err == nil {
		err = c.AllowAlso(ctx, access.Write, path) // as a put of that value would need
	}
	if err != nil {
		return wire.Description{}, err
	}
	return request.Viewed(Description.View)(svc.Confirm(ctx, c.By, path))
}

// CheckStrategy tries a strategy, and changes nothing.
func (svc *Service) CheckStrategy(ctx context.Context, c *request.Call, body wire.CheckRequest) (wire.CheckResult, error) {
	check, err := checkIn(ctx, c, body)
	if err != nil {
		return wire.CheckResult{}, err
	}
	found, err := svc.Check(ctx, c.By, check)
	return wire.CheckResult{OK: found.Problem == "", Error: found.Problem, Warning: found.Warning}, err
}

func checkIn(ctx context.Context, c *request.Call, body wire.CheckRequest) (check Check, err error) {
	if unsaved := body.Strategy.Edit(); unsaved != nil {
		check.Strategy = settings.Object(*unsaved)
	}
	check.Rights = RightsOf(ctx, c)
	check.Path, err = c.AllowPath(ctx, "path", body.Path)
	return check, err
}
