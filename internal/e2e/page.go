package e2e

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"keyturn/internal/testenv"
)

// Page is a page of the manual, whose commands a test pastes into a shell.
type Page struct {
	// Dir is the folder in which they run.
	Dir string
	// Env is their environment. What one command exports, the next one has.
	Env []string
	// StandIns do the work of programs that a test must not run, such as systemctl.
	// One gets the arguments of a command that begins with its name, and prints nothing.
	StandIns map[string]func(args []string)

	t        testing.TB
	text     string
	envFile  string
	followed []string
}

// OpenPage opens a file from the top of the repository. Its commands find keyturn, but are told of no server.
func OpenPage(t testing.TB, name string) *Page {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testenv.Root(), name))
	if err != nil {
		t.Fatal(err)
	}
	path := "PATH=" + filepath.Dir(Binary(t)) + string(os.PathListSeparator) + os.Getenv("PATH")
	return &Page{
		Dir: t.TempDir(), Env: append(os.Environ(), path), StandIns: map[string]func([]string){},
		t: t, text: string(text), envFile: filepath.Join(t.TempDir(), "env"),
	}
}

// Page opens a file of docs/, whose commands call the server as its operator. The pairs are as for [Page.Replace].
func (s *Server) Page(name string, pairs ...string) *Page {
	s.T.Helper()
	p := OpenPage(s.T, filepath.Join("docs", name))
	p.Env = append(p.Env, "KEYTURN_ADDR="+s.URL, "KEYTURN_TOKEN="+s.Token)
	p.Replace(pairs...)
	return p
}

// Replace takes pairs of texts: an example's, such as an address, and what stands for it here.
func (p *Page) Replace(pairs ...string) { p.text = strings.NewReplacer(pairs...).Replace(p.text) }

// Blocks returns the code blocks of one language, under a heading and before the next.
func (p *Page) Blocks(heading, language string) []string {
	p.t.Helper()
	_, section, _ := strings.Cut(p.text, "# "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	blocks := blocksIn(section, language)
	if blocks == nil {
		p.t.Fatalf("the page has no %s block under %q", language, heading)
	}
	return blocks
}

func blocksIn(text, language string) (blocks []string) {
	for _, found := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(text, -1) {
		blocks = append(blocks, found[1])
	}
	return blocks
}

// Write makes a file that the page's commands expect.
func (p *Page) Write(name, content string) {
	p.t.Helper()
	if err := os.WriteFile(filepath.Join(p.Dir, name), []byte(content), 0o600); err != nil {
		p.t.Fatal(err)
	}
}

// Follow runs the commands of all the console blocks under each heading.
func (p *Page) Follow(headings ...string) {
	p.t.Helper()
	for _, heading := range headings {
		for _, block := range p.Blocks(heading, "console") {
			p.Paste(block)
		}
	}
}

var (
	prompt = regexp.MustCompile(`(?m)^\$ `)
	// A command goes on after a backslash, and through a here-document.
	command = regexp.MustCompile(`^(?:.*\\\n)*(?:.*<<'?EOF'?\n(?s:.*?)\nEOF|.*)\n`)
)

// Paste runs the commands of one console block. Each must print what the page shows after it,
// in which … stands for any text and the amount of white space does not count. A command
// may fail only where the page shows keyturn's error.
func (p *Page) Paste(block string) {
	p.t.Helper()
	p.followed = append(p.followed, block)
	for _, step := range prompt.Split(block, -1)[1:] {
		script := command.FindString(step)
		shown := step[len(script):]
		printed, err := p.run(script)
		p.t.Logf("$ %s%s", script, printed)
		if err != nil && !strings.Contains(shown, "keyturn: ") {
			p.t.Fatalf("that ended with the error %v, and the page shows:\n%s", err, shown)
		}
		if !matches(shown, printed) {
			p.t.Errorf("but the page shows:\n%s", shown)
		}
	}
}

func matches(shown, printed string) bool {
	squeeze := func(text string) string { return strings.Join(strings.Fields(text), " ") }
	pattern := regexp.MustCompile(` ?… ?`).ReplaceAllString(regexp.QuoteMeta(squeeze(shown)), ".*")
	return regexp.MustCompile("^" + pattern + "$").MatchString(squeeze(printed))
}

// CheckAllFollowed fails the test for each console block of the page that has not been run.
func (p *Page) CheckAllFollowed() {
	p.t.Helper()
	for _, block := range blocksIn(p.text, "console") {
		if !slices.Contains(p.followed, block) {
			p.t.Errorf("no test has run:\n%s", block)
		}
	}
}

// Run runs a script that must succeed, and returns what it prints, less the white space around it.
func (p *Page) Run(script string) string {
	p.t.Helper()
	printed, err := p.run(script)
	if err != nil {
		p.t.Fatalf("%s\nended with the error %v:\n%s", script, err, printed)
	}
	return strings.TrimSpace(printed)
}

// Start runs a command that goes on, as in a second terminal, until the test ends.
func (p *Page) Start(script string) *testenv.Process {
	p.t.Helper()
	return testenv.Start(p.t, testenv.Spec{Path: "env", Args: slices.Concat([]string{"-i"}, p.Env, []string{"sh", "-ec", script}), Dir: p.Dir})
}

func (p *Page) run(script string) (string, error) {
	if words := strings.Fields(script); p.StandIns[words[0]] != nil {
		p.StandIns[words[0]](words[1:])
		return "", nil
	}
	ctx, cancel := context.WithTimeout(p.t.Context(), 2*time.Minute) // ends a command that would wait for ever
	defer cancel()
	cmd := exec.CommandContext(ctx, "sh", "-ec", `trap 'env -0 >"$1"' EXIT`+"\n"+script, "sh", p.envFile)
	cmd.Dir, cmd.Env, cmd.WaitDelay = p.Dir, p.Env, time.Second
	out, err := cmd.CombinedOutput()
	if env, unread := os.ReadFile(p.envFile); unread == nil {
		p.Env = strings.FieldsFunc(string(env), func(r rune) bool { return r == 0 })
	}
	return string(out), err
}
