package guides

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"keyturn/internal/e2e"
	"keyturn/internal/testenv"
	"keyturn/internal/testenv/expect"
)

// pages returns the text of each guide and of the contributors' page, by its file.
func pages(t *testing.T) map[string]string {
	files := expect.Value(filepath.Glob(filepath.Join(testenv.Root(), "docs/guides/*.md")))(t)
	all := map[string]string{}
	for _, file := range append(files, filepath.Join(testenv.Root(), "CONTRIBUTING.md")) {
		all[file] = string(expect.Value(os.ReadFile(file))(t))
	}
	return all
}

// captures returns the first group of each match.
func captures(pattern, text string) (all []string) {
	for _, found := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		all = append(all, found[1])
	}
	return all
}

func TestEveryLinkAndPathLeadsSomewhere(t *testing.T) {
	t.Parallel()
	notInAnchor := regexp.MustCompile(`[^a-z0-9 _-]`)
	for file, text := range pages(t) {
		for _, link := range captures(`\]\(([^):]+)\)`, text) {
			name, anchor, _ := strings.Cut(link, "#")
			target := file
			if name != "" {
				target = filepath.Join(filepath.Dir(file), name)
			}
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %v", file, err)
			} else if anchor != "" && !slices.ContainsFunc(captures(`(?m)^#+ (.*)$`, string(expect.Value(os.ReadFile(target))(t))), func(heading string) bool {
				return strings.ReplaceAll(notInAnchor.ReplaceAllString(strings.ToLower(heading), ""), " ", "-") == anchor
			}) {
				t.Errorf("%s: no heading has the anchor of %s", file, link)
			}
		}
		for _, path := range captures("(?:`| \\./)((?:internal|cmd|infra|docs)/[\\w/.]+)", text) {
			if _, err := os.Stat(filepath.Join(testenv.Root(), path)); err != nil {
				t.Errorf("%s: %v", file, err)
			}
		}
	}
}

// The other tests run the console blocks. This one is for the commands that a page only mentions.
func TestEveryCommandThatIsMentionedHasItsFlags(t *testing.T) {
	needs(t)
	for file, text := range pages(t) {
		for _, line := range captures("(?:`|```sh\n)keyturn ([a-z][^`\n#]*)", text) {
			line, _, _ = strings.Cut(line, " -- ")
			command := strings.Fields(line)[0]
			help, err := exec.Command(e2e.Binary(t), command, "--help").CombinedOutput()
			if err != nil || !strings.Contains(string(help), "Usage:\n  keyturn "+command) {
				t.Errorf("%s: keyturn %s: %v: %s", file, line, err, help)
			}
			for _, flag := range captures(` (--[a-z-]+)`, line) {
				if !strings.Contains(string(help), flag+" ") {
					t.Errorf("%s: keyturn %s has no flag %s", file, command, flag)
				}
			}
		}
	}
}
