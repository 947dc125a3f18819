package core

import (
	"fmt"
	"log/slog"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"keyturn/internal/app"
	"keyturn/internal/catalog"
	"keyturn/internal/rotation"
	"keyturn/internal/seal"
	"keyturn/internal/secret"
	"keyturn/internal/table/bolt"
	"keyturn/internal/worker"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openTable(t testing.TB, dir string) *bolt.Table {
	t.Helper()
	table, err := bolt.Open(filepath.Join(dir, "keyturn.db"))
	must(t, err)
	return table
}

// seed returns a data folder of generate secrets under one policy, of which some
// are overdue. It calls the engine with no worker running, so that they stay so.
func seed(t testing.TB, total, overdue int) (dir string) {
	t.Helper()
	dir = t.TempDir()
	table, log := openTable(t, dir), slog.New(slog.DiscardHandler)
	defer func() { must(t, table.Close()) }()
	sealer, err := seal.CreateKeyFile(filepath.Join(dir, "sealing.key"))
	must(t, err)
	a, err := app.New(app.Home{Table: table, Sealer: sealer, Queue: worker.NewPool(table, log), Log: log, Local: true})
	must(t, err)
	by := catalog.Actor{Tenant: catalog.DefaultTenant, ID: "seed"}
	policy, err := a.Engine.SavePolicy(t.Context(), by, "", func(p *catalog.Policy) error {
		p.Name, p.Interval, p.AutoGenerate = "load", secret.Duration(30*24*time.Hour), true
		return nil
	})
	must(t, err)
	value, err := secret.ParseValue([]byte(`"first"`))
	must(t, err)

	var next atomic.Int64
	var writers sync.WaitGroup
	for range 256 {
		writers.Go(func() {
			for i := int(next.Add(1)); i <= total && !t.Failed(); i = int(next.Add(1)) {
				put := rotation.Put{Path: secret.Path(fmt.Sprintf("load/%06d", i)), PolicyID: &policy.ID, Data: value}
				if overdue > 0 && i%(total/overdue) == 0 {
					put.RotatedAt = a.Catalog.Now().AddDate(0, 0, -31)
				}
				if _, err := a.Engine.Put(t.Context(), by, put); err != nil {
					t.Error(err)
				}
			}
		})
	}
	writers.Wait()
	return dir
}
