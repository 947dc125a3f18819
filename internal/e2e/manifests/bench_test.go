package manifests

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"keyturn/internal/e2e"
)

// BenchmarkApply times the whole command on 1,000 secrets: new, and then unchanged.
// A .env file costs more, as each of its values is read to be compared.
func BenchmarkApply(b *testing.B) {
	const secrets = 1000
	var manifest, dotenv strings.Builder
	manifest.WriteString("version: 1\nrotation_policies: {monthly: {interval: 30d}}\nsecrets:\n")
	for i := range secrets {
		fmt.Fprintf(&manifest, "  app/KEY_%d:\n    rotation_policy: monthly\n    strategy: {type: generate}\n    initial: {value: first-%[1]d}\n", i)
		fmt.Fprintf(&dotenv, "KEY_%d=first-%[1]d\n", i)
	}
	for range b.N {
		d := newDesk(b)
		d.write("m.yaml", manifest.String())
		d.write(".env", dotenv.String())
		seconds := func(want string, args ...string) float64 {
			began := time.Now()
			d.run(args...).ok(want)
			return time.Since(began).Seconds()
		}
		figures := map[string]float64{"new-s": seconds("1001 created", "apply", "-f", "m.yaml")}
		figures["unchanged-s"] = e2e.Median(5, func() float64 { return seconds("No changes: 1001", "apply", "-f", "m.yaml") })
		figures["unchanged-import-s"] = seconds("No changes: 1000", "import", ".env", "--prefix", "app")
		e2e.Report(b, figures)
	}
}
