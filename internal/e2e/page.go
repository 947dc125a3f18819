package e2e

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"keyturn/internal/testenv"
)

// Page is a page of the manual, whose commands a test pastes into a shell.
type Page struct {
	// Dir is the folder in which they run.
	Dir string

	server *Server
	text   string
}

// Page opens a file of docs/. Each pair of texts is an example's, such as an address, and what stands for it here.
func (s *Server) Page(name string, pairs ...string) *Page {
	s.T.Helper()
	text, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", name))
	if err != nil {
		s.T.Fatal(err)
	}
	return &Page{Dir: s.T.TempDir(), server: s, text: strings.NewReplacer(pairs...).Replace(string(text))}
}

// Blocks returns the code blocks of one language, under a heading and before the next.
func (p *Page) Blocks(heading, language string) (blocks []string) {
	p.server.T.Helper()
	_, section, _ := strings.Cut(p.text, "# "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	for _, found := range regexp.MustCompile("(?s)```"+language+"\n(.*?)```").FindAllStringSubmatch(section, -1) {
		blocks = append(blocks, found[1])
	}
	if blocks == nil {
		p.server.T.Fatalf("the page has no %s block under %q", language, heading)
	}
	return blocks
}

// Write makes a file that the page's commands expect.
func (p *Page) Write(name, content string) {
	p.server.T.Helper()
	if err := os.WriteFile(filepath.Join(p.Dir, name), []byte(content), 0o600); err != nil {
		p.server.T.Fatal(err)
	}
}

var command = regexp.MustCompile(`(?s)^(?:[^\n]*\\\n)*[^\n]*\n`)

// Follow runs the commands of the console blocks under a heading. Each must print what the page
// shows after it, in which … stands for any text and the amount of white space does not count.
func (p *Page) Follow(heading string) {
	t := p.server.T
	t.Helper()
	for _, block := range p.Blocks(heading, "console") {
		for _, step := range regexp.MustCompile(`(?m)^\$ `).Split(block, -1)[1:] {
			script := command.FindString(step)
			shown := strings.Join(strings.Fields(step[len(script):]), " ")
			printed, err := p.run(script)
			t.Logf("$ %s%s", script, printed)
			pattern := regexp.MustCompile("^" + strings.ReplaceAll(regexp.QuoteMeta(shown), "…", ".*") + "$")
			if err != nil && !strings.Contains(shown, "keyturn: ") || !pattern.MatchString(strings.Join(strings.Fields(printed), " ")) {
				t.Fatalf("that ended with the error %v, and the page shows:\n%s", err, step[len(script):])
			}
		}
	}
}

func (p *Page) run(script string) (string, error) {
	ctx, cancel := context.WithTimeout(p.server.T.Context(), 2*time.Minute) // ends a command that would wait for ever
	defer cancel()
	cmd := exec.CommandContext(ctx, "sh", "-ec", script)
	path := "PATH=" + filepath.Dir(Binary(p.server.T)) + string(os.PathListSeparator) + os.Getenv("PATH")
	cmd.Dir, cmd.WaitDelay = p.Dir, time.Second
	cmd.Env = slices.Concat(p.server.Command().Env, []string{path})
	out, err := cmd.CombinedOutput()
	return string(out), err
}
