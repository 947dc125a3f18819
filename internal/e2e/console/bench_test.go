package console

import (
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"keyturn/internal/e2e"
)

// BenchmarkConsole times pages in a tenant of 10,000 secrets, all due within 30 days:
// from the start of navigation, with an empty cache, to the frame after their content.
func BenchmarkConsole(b *testing.B) {
	s := serve(b)
	policy := s.Policy(e2e.M{"interval": "29d", "auto_generate": true})
	s.Load(10_000, 128, func(i int) (string, any) {
		options := e2e.M{"rotation_policy_id": policy, "last_rotated_at": time.Now().AddDate(0, 0, -i%28)}
		return fmt.Sprintf("PUT /v1/secrets/team-%02d/app-%02d/KEY_%05d", i/500, i/10%50, i), e2e.M{"data": "first", "options": options}
	})
	var figures map[string]float64
	for range b.N {
		if err := json.Unmarshal([]byte(browse(b, s.URL, "bench.mjs")), &figures); err != nil {
			b.Fatal(err)
		}
	}
	e2e.Report(b, figures)
}
