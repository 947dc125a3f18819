package sim

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"keyturn/internal/testenv/expect"
)

// Each case builds the simulation on an engine with one line changed. The change
// is an overlay, so no file of the project is touched.
func TestTheSimulationCatchesABrokenEngine(t *testing.T) {
	if testing.Short() {
		t.Skip("-short: builds the engine once for each fault")
	}
	for name, c := range map[string]struct {
		file, right, wrong string
		promise            int
	}{
		"calls before it saves":   {"run.go", "if err := r.claim(ctx); err != nil {", "if err := r.claim(ctx); what != \"apply the new credential\" && err != nil {", 1},
		"switches before a store": {"machine.go", "(*attempt).publish,\n", "", 2},
		"revokes with no grace":   {"grace.go", "At: graceEnds, MadeAt", "At: a.now(), MadeAt", 3},
		"ignores a lease":         {"run.go", "r.leased(r.s) && r.s.Lease.Run != r.id", "false", 4},
		"forgets a timer":         {"agenda.go", "return until // in case its holder dies", "return time.Time{}", 5},
		"drops a read's event":    {"read.go", "return d.change.Commit(ctx)", "_ = d.change.Commit(ctx)\nreturn nil", 6},
	} {
		t.Run(name, func(t *testing.T) {
			file, dir := expect.Value(filepath.Abs("../"+c.file))(t), t.TempDir()
			source := string(expect.Value(os.ReadFile(file))(t))
			if strings.Count(source, c.right) != 1 {
				t.Fatalf("%s no longer has %q once; choose another line to break", c.file, c.right)
			}
			broken, overlay := filepath.Join(dir, c.file), filepath.Join(dir, "overlay.json")
			expect.OK(t, os.WriteFile(broken, []byte(strings.Replace(source, c.right, c.wrong, 1)), 0o600))
			expect.OK(t, os.WriteFile(overlay, expect.Value(json.Marshal(map[string]any{"Replace": map[string]string{file: broken}}))(t), 0o600))

			out, err := exec.Command("go", "test", "-vet=off", "-overlay", overlay, ".", "-run", "Promises", "-parallel", "1", "-rotations", "20000").CombinedOutput()
			if err == nil || !strings.Contains(string(out), fmt.Sprintf("promise %d is broken", c.promise)) || !strings.Contains(string(out), "-seed ") {
				t.Errorf("want promise %d broken, with a seed; got %v\n%.1500s", c.promise, err, out)
			}
		})
	}
}
