package backup

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"time"

	"filippo.io/age"

	"keyturn/internal/catalog"
	"keyturn/internal/seal"
	"keyturn/internal/table"
)

// Deployment is a table, and the key that it is sealed under.
type Deployment struct {
	Table  table.Scannable
	Sealer seal.Sealer
	// OnAWS means that functions may be using the table, and that KMS signs for them.
	OnAWS bool
}

// Operator is the actor of what is done to a table directly, and not through the API.
func Operator() catalog.Actor {
	return catalog.Actor{Tenant: catalog.DefaultTenant, ID: "operator:direct"}
}

// Catalog returns the deployment's records.
func (d Deployment) Catalog() *catalog.Catalog {
	// Nothing is swept here. A retention only gives a new tenant a first timer,
	// at which the deployment applies its own.
	return catalog.New(catalog.Config{Table: d.Table, Sealer: d.Sealer, Now: time.Now, Retention: time.Hour})
}

// Ticket is the leave to write one backup, which the audit trail has recorded.
type Ticket struct{ header }

// Announce records a backup. Like any read, it is on record before it is made.
func Announce(ctx context.Context, c *catalog.Catalog, by catalog.Actor) (Ticket, error) {
	h := header{format, c.NewID("bak"), c.Now()}
	return Ticket{h}, c.Record(ctx, catalog.Event{Type: catalog.BackupTaken, Actor: by, Detail: catalog.Detail{Subject: h.ID}})
}

// Take records a backup by the operator, and writes it.
func Take(ctx context.Context, d Deployment, w io.Writer, to ...age.Recipient) error {
	ticket, err := Announce(ctx, d.Catalog(), Operator())
	if err != nil {
		return err
	}
	return ticket.Write(ctx, d, w, to...)
}

// Write writes the backup. The table may be in use.
func (t Ticket) Write(ctx context.Context, d Deployment, w io.Writer, to ...age.Recipient) error {
	if pause, err := d.Catalog().Pause(ctx); err != nil {
		return err
	} else if pause != nil && pause.Unfinished {
		return pause.Refusal()
	}
	open := func(b seal.Binding, sealed []byte) ([]byte, error) {
		plaintext, err := d.Sealer.Open(ctx, b, sealed)
		return append([]byte{opened}, plaintext...), err
	}
	return writeArchive(w, to, t.header, func(add func(catalog.Record) error) error {
		return walk(ctx, d.Table, func(r catalog.Record) error {
			if inKMS(r) {
				return nil
			}
			if err := catalog.Reseal(r, open); err != nil {
				return fmt.Errorf("unseal %s %s: %w", r.Key().Group, r.Key().Name, err)
			}
			return add(r)
		})
	})
}

// inKMS reports whether a record only names signing keys, which cannot leave KMS.
func inKMS(r catalog.Record) bool {
	keys, ok := r.(*catalog.SigningKeys)
	return ok && len(keys.Keys) > 0 && bytes.HasPrefix(keys.Keys[0].Private, []byte("arn:"))
}
