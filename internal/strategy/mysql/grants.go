package mysql

import (
	"context"
	"errors"
	"slices"
	"strings"

	"keyturn/internal/strategy/sqluser"
)

// lacks has each user show its own grants. That takes in its default roles and
// no others, just as for an application, and needs no right of the admin's.
func lacks(ctx context.Context, p sqluser.Pair) ([]string, error) {
	if p.AsNext == nil {
		return nil, nil
	}
	var active, next grants
	show := func(as sqluser.Lend, into *grants) error {
		return as(ctx, func(s sqluser.Session) (err error) {
			*into, err = grantsOf(ctx, s)
			return err
		})
	}
	if err := show(p.AsActive, &active); errors.Is(err, sqluser.ErrPassword) {
		return nil, nil // any user that can log in is better than this one
	} else if err != nil {
		return nil, err
	}
	if err := show(p.AsNext, &next); err != nil {
		return nil, err
	}
	return next.missing(active), nil
}

// grant is one privilege on one object, or a role, which has no object.
type grant struct{ what, on string }

func (g grant) String() string {
	if g.on == "" {
		return "the role " + g.what
	}
	return g.what + " on " + g.on
}

type grants []grant

func grantsOf(ctx context.Context, s sqluser.Session) (all grants, err error) {
	rows, err := s.Rows(ctx, "SHOW GRANTS")
	for _, row := range rows {
		all = append(all, parseGrant(strings.Join(row, " "))...)
	}
	return all, err
}

// parseGrant reads a line of SHOW GRANTS as far as its TO. What follows may hold
// a password's hash.
func parseGrant(line string) (found grants) {
	rest, isGrant := strings.CutPrefix(line, "GRANT ")
	if !isGrant {
		return nil
	}
	parts, on := split(split(rest, " TO ")[0], " ON "), ""
	if len(parts) > 1 {
		on = parts[1]
	}
	for _, what := range split(parts[0], ",") {
		what = strings.TrimSpace(what)
		name, columns, hasColumns := strings.Cut(what, " (")
		switch {
		case hasColumns && on != "":
			for _, column := range split(strings.TrimSuffix(columns, ")"), ",") {
				found = append(found, grant{name + " (" + strings.TrimSpace(column) + ")", on})
			}
		case what != "USAGE":
			found = append(found, grant{what, on})
		}
	}
	return found
}

func (held grants) missing(wanted grants) (names []string) {
	for _, g := range wanted {
		if !held.covers(g) {
			names = append(names, g.String())
		}
	}
	return names
}

// covers reports whether the grants give g, by itself or as part of something wider.
func (held grants) covers(g grant) bool {
	if g.on == "" {
		return slices.Contains(held, g)
	}
	onEveryColumn, _, _ := strings.Cut(g.what, " (")
	object := strings.TrimPrefix(strings.TrimPrefix(g.on, "PROCEDURE "), "FUNCTION ")
	wider := []string{g.on, split(object, ".")[0] + ".*", "*.*"}
	return slices.ContainsFunc(held, func(h grant) bool {
		return slices.Contains(wider, h.on) && (h.what == g.what || h.what == onEveryColumn || h.what == "ALL PRIVILEGES")
	})
}

// split cuts text at each separator that is outside quotes and brackets.
func split(text, separator string) (parts []string) {
	var quote byte
	start, depth := 0, 0
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case quote != 0:
			if c == quote {
				quote = 0
			}
		case c == '`' || c == '\'':
			quote = c
		case c == '(':
			depth++
		case c == ')':
			depth--
		case depth == 0 && strings.HasPrefix(text[i:], separator):
			parts, start = append(parts, text[start:i]), i+len(separator)
			i = start - 1
		}
	}
	return append(parts, text[start:])
}
