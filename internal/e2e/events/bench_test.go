package events

import (
	"fmt"
	"testing"

	"keyturn/internal/catalog"
	"keyturn/internal/e2e"
	"keyturn/internal/e2e/seed"
	"keyturn/internal/secret"
)

// BenchmarkDeliveries counts from the first of 10,000 new versions, written over 16
// connections, until one receiver on HTTPS has all their events.
func BenchmarkDeliveries(b *testing.B) {
	const events = 10_000
	e2e.Binary(b)
	e2e.Report(b, map[string]float64{"deliveries/s": e2e.Median(3, func() float64 {
		s, r := serve(b), newReceiver(b)
		defer s.Kill()
		r.subscribe(s.Client, nil)
		return events / e2e.Seconds(func() {
			s.Load(events, 16, func(i int) (string, any) { return fmt.Sprint("PUT /v1/secrets/load/", i), `{"data":"v"}` })
			r.await(events)
		})
	})})
}

// BenchmarkAuditPage gets the 100 records of one secret, spread evenly through a trail.
func BenchmarkAuditPage(b *testing.B) {
	for _, records := range []int{10_000, 1_000_000} {
		b.Run(fmt.Sprint("records=", records), func(b *testing.B) {
			const perCommit = 50
			s := e2e.ServeDir(b, seed.Fill(b, records/perCommit, func(f seed.Folder, i int) error {
				ch := f.Catalog.Change()
				for j := range perCommit {
					path := seed.Path(i/20*perCommit + j)
					if j == 0 && i%(records/perCommit/100) == 0 {
						path = secret.Path("watched")
					}
					ch.Record(catalog.Event{Type: catalog.SecretRead, Actor: f.By, Path: path})
				}
				return ch.Commit(b.Context())
			}))
			s.OK("GET /v1/audit?path=watched", nil).Has("data.#", 100)
			e2e.Report(b, map[string]float64{"ms/page": 1e3 * e2e.Median(201, func() float64 {
				return e2e.Seconds(func() { s.OK("GET /v1/audit?path=watched", nil) })
			})})
		})
	}
}
