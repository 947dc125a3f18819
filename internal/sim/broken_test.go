package sim

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"keyturn/internal/testenv/expect"
)

var tryBroken = flag.Bool("broken", false, "build the simulation on each broken engine, and see it fail; this takes minutes")

// brokenEngine is a change to one line, and the promises that it may be seen to break.
// The new text acts as the old one unless BROKEN is true, so one build has them all.
type brokenEngine struct {
	file, right, wrong string
	promises           []int
}

var brokenEngines = map[string]brokenEngine{
	"calls before it saves": {
		"rotation/run.go", "if err := r.takeLease(ctx); err != nil {",
		`if BROKEN && what == "apply the new credential" { r.Secret.Lease.Until = r.now().Add(LeaseTime) } else if err := r.takeLease(ctx); err != nil {`, []int{1},
	},
	"switches before a store":   {"rotation/machine.go", "if a.killedCurrent() {\n\t\treturn nil", "if BROKEN || a.killedCurrent() { return nil", []int{2}},
	"revokes with no grace":     {"secret/credential.go", "case user.KeptUntil(", "case !BROKEN && user.KeptUntil(", []int{3}},
	"waits for no consumer":     {"secret/credential.go", "if c.Revocation.Hold.InForce() {", "if !BROKEN && c.Revocation.Hold.InForce() {", []int{3}},
	"forgets a frozen consumer": {"rotation/consumers.go", "case r.TTL > 0,", "case BROKEN, r.TTL > 0,", []int{3}},
	"ignores a lease":           {"rotation/run.go", "Lease.Run != r.id && d.leased()", "Lease.Run != r.id && d.leased() && !BROKEN", []int{4}},
	"forgets a timer":           {"rotation/agenda.go", "next.at = until", "if next.at = until; BROKEN { next.at = time.Time{} }", []int{2, 5}},
	"drops a read's event":      {"ops/secrets/read.go", "return d.Change.Commit(ctx)", "if err := d.Change.Commit(ctx); !BROKEN { return err }; return nil", []int{6}},
	"waits in the wrong lane":   {"rotation/agenda.go", "t.formerTarget = c.Target", "if !BROKEN { t.formerTarget = c.Target }", []int{8}},
	"takes a put of the candidate for a new key": {
		"rotation/supply.go", "if known == nil && err == nil {",
		"if BROKEN && known != nil && known.LastVersion() == 0 { known = nil } else if known == nil && err == nil {", []int{2, 3, 9},
	},
	"takes an edit of another key for a new key": {
		"rotation/supply.go", "known, err := d.recognize(ctx, c, given)",
		"known, err := d.recognize(ctx, c, given); if now, _ := d.Current(ctx); BROKEN && known == d.Secret.Live() && !now.Equal(given.Value) { known = nil }",
		[]int{2, 3, 9},
	},
	"sets the only password aside at an edit": {
		"rotation/retarget.go", "if works, err := d.candidateWorks(",
		`if BROKEN { d.unlink(); d.finish(catalog.StatusFailed, ""); return nil } else if works, err := d.candidateWorks(`, []int{1, 2},
	},
	"takes a rolled-back key for the new target's": {
		"rotation/supply.go", "c = known\n", "if c = known; BROKEN && d.Secret.Pending.Rotation.Trigger == catalog.ByRollback { d.issueHere(c) }\n", []int{9},
	},
	"retries a revocation at the new target": {
		"ops/secrets/rotate.go", "c.Revocation.Retries = secret.Retries{}",
		"if c.Revocation.Retries = (secret.Retries{}); BROKEN && d.Strategy().Target != \"\" { c.Issuer, c.Target = d.Strategy().Identity(), d.Strategy().Target }", []int{9},
	},
}

// brokenSources returns the changed files, by path. The variable BROKEN names the change that is in force.
func brokenSources(t *testing.T) map[string]string {
	sources := map[string]string{}
	for name, b := range brokenEngines {
		file := expect.Value(filepath.Abs("../" + b.file))(t)
		if sources[file] == "" {
			sources[file] = string(expect.Value(os.ReadFile(file))(t))
		}
		if strings.Count(sources[file], b.right) != 1 {
			t.Fatalf("%s no longer has %q once; choose another line to break", b.file, b.right)
		}
		sources[file] = strings.Replace(sources[file], b.right, strings.ReplaceAll(b.wrong, "BROKEN", fmt.Sprintf("(broken == %q)", name)), 1)
		dir := filepath.Dir(file)
		sources[filepath.Join(dir, "broken.go")] = "package " + filepath.Base(dir) + `; import "os"; var broken = os.Getenv("BROKEN")`
	}
	return sources
}

// Without -broken it only checks that each line is still there. The changes are a
// build overlay, so no file of the project is touched.
func TestTheSimulationCatchesABrokenEngine(t *testing.T) {
	sources, dir, replace := brokenSources(t), t.TempDir(), object{}
	if !*tryBroken {
		return
	}
	for file, text := range sources {
		changed := filepath.Join(dir, fmt.Sprint(len(replace), ".go"))
		expect.OK(t, os.WriteFile(changed, []byte(text), 0o600))
		replace[file] = changed
	}
	overlay, program := filepath.Join(dir, "overlay.json"), filepath.Join(dir, "sim.test")
	expect.OK(t, os.WriteFile(overlay, encode(object{"Replace": replace}), 0o600))
	if out, err := exec.Command("go", "test", "-c", "-vet=off", "-overlay", overlay, "-o", program, ".").CombinedOutput(); err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	for name, b := range brokenEngines {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			run := exec.Command(program, "-test.run", "Promises", "-rotations", "50000")
			run.Env = append(os.Environ(), "BROKEN="+name)
			out, _ := run.CombinedOutput()
			if !slices.ContainsFunc(b.promises, func(n int) bool { return strings.Contains(string(out), fmt.Sprintf("promise %d is broken", n)) }) {
				t.Fatalf("want one of the promises %v broken; got\n%.3000s", b.promises, out)
			}
			t.Logf("%.200s", strings.Split(string(out), "\n")[1])
		})
	}
}
