package console

import (
	"os"
	"strings"
	"testing"

	"filippo.io/age"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

// certificate is for the scripts that start a function or a receiver of their own.
func certificate(t *testing.T) []string {
	t.Helper()
	c := testenv.TLS(t)
	return []string{"TLS_CERT=" + c.CertFile, "TLS_KEY=" + c.KeyFile, "PORT=" + testenv.Port(testenv.FreeAddr(t))}
}

func TestSecretsAreFoundRevealedAndRotatedUnderAStagePrefix(t *testing.T) {
	t.Parallel()
	browse(t, underStage(t, serve(t)), "secrets.mjs")
}

func TestWhatNeedsAPersonIsMendedFromTheFirstPage(t *testing.T) {
	t.Parallel()
	browse(t, serve(t).URL, "trouble.mjs", certificate(t)...)
}

func TestSchedulesAndStrategiesAreEditedWithNoSurprise(t *testing.T) {
	t.Parallel()
	browse(t, serve(t).URL, "policy.mjs", append(certificate(t), "CLOSED_PORT="+testenv.Port(testenv.FreeAddr(t)))...)
}

func TestATokenWithFewRightsIsNeverDenied(t *testing.T) {
	t.Parallel()
	browse(t, serve(t).URL, "rights.mjs")
}

// Each form is sent to one server, and the command that it shows is run on another.
func TestEachFormAndItsCommandDoTheSame(t *testing.T) {
	t.Parallel()
	browse(t, serve(t).URL, "commands.mjs", "TWIN="+serve(t).URL, "CLOSED_PORT="+testenv.Port(testenv.FreeAddr(t)))
}

// KEYTURN_TEST_SHOTS names a folder for a screenshot of each page, in each look.
func TestTheTenantsPagesAreRightInEachLook(t *testing.T) {
	t.Parallel()
	s, dir := serve(t), t.TempDir()
	s.OK("PUT /v1/stores/files", e2e.M{"scheme": "yaml", "dir": dir, "allowed": []string{"secret/"}})
	browse(t, s.URL, "tenant.mjs", append(certificate(t), "STORE="+dir)...)
}

func TestAHeldSecretIsReleasedInTheConsoleOrWithTheCLI(t *testing.T) {
	t.Parallel()
	old, dir := serve(t), t.TempDir()
	run := func(s *e2e.Server, want string, args ...string) {
		t.Helper()
		if out, err := s.Command(args...).CombinedOutput(); err != nil || !strings.Contains(string(out), want) {
			t.Fatalf("keyturn %s: %v, and %q is not in:\n%s", args[0], err, want, out)
		}
	}
	key, paths := expect.Value(age.GenerateX25519Identity())(t), []string{"shop/PUT", "shop/CONFIRM", "shop/CLI"}
	expect.OK(t, os.WriteFile(dir+"/key", []byte(key.String()), 0o600))
	old.OK("PUT /v1/stores/files", e2e.M{"scheme": "yaml", "dir": t.TempDir(), "allowed": []string{"secret/"}})
	for _, path := range paths {
		old.OK("PUT /v1/secrets/"+path, e2e.M{"data": "from the backup", "stores": []string{"yaml://secret/" + path + "#value"}})
	}
	run(old, "The backup is in", "backup", dir+"/backup", "--recipient", key.Recipient().String())
	for _, path := range paths {
		old.Do("PUT /v1/secrets/"+path, e2e.M{"data": "newer"}).Is(200)
	}
	run(old, "paused", "restore", dir+"/backup", "--identity", dir+"/key", "--data", dir+"/data")

	s := e2e.ServeDir(t, dir+"/data")
	run(s, "stays held", "resume")
	for _, path := range paths {
		s.Await("/v1/status/"+path, func(r e2e.Reply) bool { return r.Get("held").Bool() })
	}
	run(s, "keyturn confirm shop/CLI", "status", "shop/CLI")
	run(s, "confirmed at version 1", "confirm", "shop/CLI")
	browse(t, s.URL, "held.mjs")
	s.Await("/v1/secrets?status=unscheduled", func(r e2e.Reply) bool { return r.Get("data.#").Int() == 3 })
	s.OK("POST /v1/drift", nil).Has("data.#.state", `["in_sync","in_sync","in_sync"]`)
	expect.Equal(t, "the values", s.Value("shop/PUT")+", "+s.Value("shop/CONFIRM"), "newer, from the backup")
}
