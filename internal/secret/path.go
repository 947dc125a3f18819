package secret

import (
	"strings"

	"keyturn/internal/fault"
)

const (
	maxPathSegments = 10
	maxPathLength   = 512
)

// Path names a secret, such as shop/prod/STRIPE_KEY. It is case-sensitive.
type Path string

// ParsePath checks a path. It never mends one, so a secret has one spelling.
func ParsePath(text string) (Path, error) {
	if text == "" {
		return "", fault.Invalid.Errorf("is empty: give a path such as shop/prod/API_KEY")
	}
	if len(text) > maxPathLength {
		return "", fault.Invalid.Errorf("is too long: the limit is %d characters", maxPathLength)
	}
	if n := strings.Count(text, "/") + 1; n > maxPathSegments {
		return "", fault.Invalid.Errorf("has %d segments, and the limit is %d", n, maxPathSegments)
	}
	for segment := range strings.SplitSeq(text, "/") {
		if err := checkSegment(segment); err != nil {
			return "", err
		}
	}
	return Path(text), nil
}

// ParsePrefix is [ParsePath], except that it drops one trailing slash, and
// allows the empty prefix, which every path is under.
func ParsePrefix(text string) (Path, error) {
	if text = strings.TrimSuffix(text, "/"); text == "" {
		return "", nil
	}
	return ParsePath(text)
}

// Under reports whether p is prefix or lies below it, by whole segments.
func (p Path) Under(prefix Path) bool {
	rest, ok := strings.CutPrefix(string(p), string(prefix))
	return ok && (prefix == "" || rest == "" || rest[0] == '/')
}

// RelativeTo returns what follows prefix, or the last segment if p is prefix.
// A path that is not under prefix comes back whole.
func (p Path) RelativeTo(prefix Path) string {
	if p == prefix {
		return string(p[strings.LastIndexByte(string(p), '/')+1:])
	}
	return strings.TrimPrefix(string(p), string(prefix)+"/")
}

func checkSegment(segment string) error {
	switch segment {
	case "":
		return fault.Invalid.Errorf("has an empty segment: remove the leading, trailing or doubled slash")
	case ".", "..":
		return fault.Invalid.Errorf("has the segment %q: write the path in full", segment)
	}
	for _, r := range segment {
		if !isPathCharacter(r) {
			return fault.Invalid.Errorf("has the character %q: use only A-Z a-z 0-9 _ - . and / between segments", r)
		}
	}
	return nil
}

func isPathCharacter(r rune) bool {
	return 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' || '0' <= r && r <= '9' || r == '_' || r == '-' || r == '.'
}

// Base returns the last segment.
func (p Path) Base() string { return string(p[strings.LastIndexByte(string(p), '/')+1:]) }

// Dir returns the path without its last segment, which may leave "".
func (p Path) Dir() Path { return p[:max(strings.LastIndexByte(string(p), '/'), 0)] }

// Join returns the path of a name in the folder p, which may be "".
func (p Path) Join(name string) Path { return Path(strings.TrimPrefix(string(p)+"/"+name, "/")) }
