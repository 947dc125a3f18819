package guides

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"filippo.io/age"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

// machine is a folder that stands for a server's file system, with just enough of systemctl.
type machine struct {
	t       *testing.T
	root    string
	address string
	guide   *e2e.Page
	units   map[string]string
	server  *testenv.Process
}

// install follows the service guide, with this binary, until its first backup is taken.
func install(t *testing.T, binary string) *machine {
	h := &machine{t: t, root: t.TempDir(), address: testenv.FreeAddr(t)}
	for _, dir := range []string{"usr/local/bin", "var/lib"} {
		expect.OK(t, os.MkdirAll(filepath.Join(h.root, dir), 0o755))
	}
	page := h.open("service.md")
	backupUnits := page.Blocks("Back up every day", "ini")
	h.guide, h.units = page, map[string]string{
		"keyturn.service": page.Blocks("Start the service", "ini")[0], "keyturn-backup.service": backupUnits[0], "keyturn-backup.timer": backupUnits[1],
	}
	firstOnPath(page, h.root+"/usr/local/bin")
	page.Run("mkdir bin; ln -s " + binary + " bin/keyturn")
	page.Follow("Install", "Make the sealing key", "Add a certificate", "Start the service", "Make a token for daily work")
	page.Run("keyturn put " + sessionKey + " first --strategy generate")

	identity := expect.Value(age.GenerateX25519Identity())(t)
	page.Write("backup.key", identity.String())
	page.Run(fmt.Sprintf("echo %s > %s/etc/keyturn/backup.pub", identity.Recipient(), h.root))
	page.Follow("Back up every day")
	return h
}

func (h *machine) open(name string) *e2e.Page {
	page := e2e.OpenPage(h.t, "docs/guides/"+name)
	for _, dir := range []string{"/usr/local/bin/", "/etc/keyturn", "/var/lib/", "/var/backups/"} {
		page.Replace(dir, h.root+dir)
	}
	page.Replace("0.0.0.0:8700", h.address, "keyturn.example.com", "localhost", ":8700", ":"+testenv.Port(h.address), "10.0.0.0/16", "127.0.0.0/8",
		"-g keyturn", fmt.Sprint("-g ", os.Getgid()), "-o keyturn", fmt.Sprint("-o ", os.Getuid()), "-R keyturn", fmt.Sprint("-R ", os.Getuid()))
	page.StandIns["useradd"] = func([]string) {}
	page.StandIns["systemctl"] = h.systemctl
	return page
}

func (h *machine) systemctl(args []string) {
	switch line := strings.Join(args, " "); line {
	case "daemon-reload", "enable --quiet --now keyturn-backup.timer":
	case "enable --quiet --now keyturn", "start keyturn":
		h.server = h.start("keyturn.service")
		awaitLog(h.t, h.server, "Keyturn is serving") // spares curl its backoff
	case "stop keyturn":
		expect.OK(h.t, h.server.Stop(syscall.SIGTERM))
	case "restart keyturn":
		h.systemctl([]string{"stop", "keyturn"})
		h.systemctl([]string{"start", "keyturn"})
	case "start keyturn-backup":
		expect.OK(h.t, h.start("keyturn-backup.service").Wait())
	default:
		h.t.Fatalf("there is no stand-in for systemctl %s", line)
	}
}

// start runs a unit's commands in turn, with its variables and none of the reader's.
func (h *machine) start(unit string) *testenv.Process {
	text := strings.NewReplacer("\\\n", " ", "$$", "$", "%%", "%").Replace(h.units[unit])
	values := func(key string) (all []string) {
		for _, found := range regexp.MustCompile(`(?m)^`+key+`=(.*)$`).FindAllStringSubmatch(text, -1) {
			all = append(all, found[1])
		}
		return all
	}
	commands := values("ExecStart")
	commands[len(commands)-1] = "exec " + commands[len(commands)-1]
	return testenv.Start(h.t, testenv.Spec{Path: "sh", Args: []string{"-ec", strings.Join(commands, "\n")}, Env: values("Environment"), Dir: h.root})
}

func TestTheServiceKeepsItsSecretsAndItsBackupRestores(t *testing.T) {
	needs(t, "openssl", "curl")
	h := install(t, e2e.Binary(t))
	page := h.guide
	h.systemctl([]string{"restart", "keyturn"})
	expect.Equal(t, "the value after a restart", page.Run("KEYTURN_TOKEN_FILE=alice.token keyturn get "+sessionKey), "first")
	expect.Equal(t, "the data folder, which must not have the key", page.Run("ls -m "+h.root+"/var/lib/keyturn"), "admin.token, keyturn.db")
	expect.Equal(t, "the keys that others can read", page.Run("find "+h.root+"/etc/keyturn -name '*.key' -perm -004"), "")

	page.Run("cp " + h.root + "/var/backups/keyturn/*.age latest.age")
	page.Follow("Try a restore")
	page.CheckAllFollowed()

	t.Run("systemd accepts the units", func(t *testing.T) {
		if _, err := exec.LookPath("systemd-analyze"); err != nil {
			t.Skip("needs systemd-analyze")
		}
		verify := exec.Command("systemd-analyze", "verify")
		for name, text := range h.units {
			page.Write(name, text)
			verify.Args = append(verify.Args, filepath.Join(page.Dir, name))
		}
		// It only warns of a mistyped setting, and may also warn of the system's own units.
		if out, err := verify.CombinedOutput(); err != nil || strings.Contains(string(out), "keyturn") {
			t.Errorf("%v: %s", err, out)
		}
	})
}

func TestAnUpgradeAndTheWayBackLoseNoValue(t *testing.T) {
	needs(t, "openssl", "curl")
	h := install(t, e2e.FirstRelease(t))
	page := inSameShell(h.guide, h.open("upgrading.md"))
	page.Run("ln -sf " + e2e.Binary(t) + " bin/keyturn")
	page.Follow("Upgrade `keyturn serve`")
	expect.Equal(t, "the value, to the old command line", page.Run("keyturn.old get "+sessionKey), "first")

	page.Run("keyturn rotate " + sessionKey)
	rotated := page.Run("keyturn get " + sessionKey)
	page.Follow("Go back")
	page.Run("cmp " + e2e.FirstRelease(t) + " " + h.root + "/usr/local/bin/keyturn")
	expect.Equal(t, "the value after going back", page.Run("KEYTURN_TOKEN_FILE=alice.token keyturn get "+sessionKey), rotated)
	expect.Mentions(t, page.Run("keyturn rotate "+sessionKey), "version 3")
	page.CheckAllFollowed()
}
