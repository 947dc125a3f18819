package table

import (
	"cmp"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"keyturn/internal/fault"
)

// This file holds the rules that the drivers share, so that they cannot differ.

const maxRevBytes = 64

// Validate refuses a key that some driver could not store.
func (k Key) Validate() error {
	return cmp.Or(ValidateGroup(k.Group), validateRequired("name", k.Name))
}

// ValidateGroup refuses a group that some driver could not store.
func ValidateGroup(group string) error { return validateRequired("group", group) }

// Validate refuses a query that some driver could not run.
func (q Query) Validate() error {
	if q.Limit < 1 {
		return fault.Invalid.Errorf("table: the limit is %d; it must be at least 1", q.Limit)
	}
	return cmp.Or(ValidateGroup(q.Group), validateText("prefix", q.Prefix), validateText("cursor", q.After))
}

// ValidateCommit refuses writes that are malformed or past a limit.
func ValidateCommit(writes []Write) error {
	if len(writes) > MaxWrites {
		return fault.TooLarge.Errorf("table: a commit has %d writes; the limit is %d", len(writes), MaxWrites)
	}
	seen := make(map[Key]bool, len(writes))
	size := 0
	for _, w := range writes {
		if err := w.validate(); err != nil {
			return err
		}
		if seen[w.Item.Key] {
			return fault.Invalid.Errorf("table: a commit names %q in %q twice", w.Item.Name, w.Item.Group)
		}
		seen[w.Item.Key] = true
		if w.Op == Put {
			size += len(w.Item.Data)
		}
	}
	if size > MaxCommitBytes {
		return fault.TooLarge.Errorf("table: a commit has %d bytes of data; the limit is %d", size, MaxCommitBytes)
	}
	return nil
}

func (w Write) validate() error {
	if err := cmp.Or(w.Item.Validate(), w.If.validate()); err != nil {
		return err
	}
	switch {
	case w.Op == Delete || w.Op == Check:
		return nil
	case w.Op != Put:
		return fault.Invalid.Errorf("table: unknown operation %d", w.Op)
	case w.Item.Rev == Absent || w.Item.Rev == Any || w.Item.Rev == w.If:
		return fault.Invalid.Errorf("table: the put of %q needs a new revision from NewRev", w.Item.Name)
	case len(w.Item.Data) > MaxItemBytes:
		return fault.TooLarge.Errorf("table: item %q has %d bytes of data; the limit is %d", w.Item.Name, len(w.Item.Data), MaxItemBytes)
	}
	return cmp.Or(w.Item.Rev.validate(), validateText("lane", w.Item.Lane))
}

func (r Rev) validate() error {
	if len(r) > maxRevBytes {
		return fault.TooLarge.Errorf("table: the revision has %d bytes; the limit is %d", len(r), maxRevBytes)
	}
	return validateText("revision", string(r))
}

func validateRequired(field, text string) error {
	if text == "" {
		return fault.Invalid.Errorf("table: the %s is empty", field)
	}
	return validateText(field, text)
}

func validateText(field, text string) error {
	if len(text) > MaxKeyBytes {
		return fault.TooLarge.Errorf("table: the %s has %d bytes; the limit is %d", field, len(text), MaxKeyBytes)
	}
	if !utf8.ValidString(text) || strings.ContainsRune(text, 0) {
		return fault.Invalid.Errorf("table: the %s must be UTF-8 without a NUL byte", field)
	}
	return nil
}

// Allows reports whether the write's condition holds for an item at this
// revision, which is Absent if there is no item.
func (w Write) Allows(current Rev) bool { return w.If == Any || w.If == current }

// Conflict returns an [ErrConflict] that names the write's item.
func (w Write) Conflict() error {
	return fmt.Errorf("%q in %q: %w", w.Item.Name, w.Item.Group, ErrConflict)
}

// DueMillis returns a due time as drivers keep it: Unix milliseconds, rounded up.
func DueMillis(due time.Time) int64 {
	return due.Add(time.Millisecond - time.Nanosecond).UnixMilli()
}

// DueTime is the inverse of [DueMillis].
func DueTime(millis int64) time.Time { return time.UnixMilli(millis).UTC() }

// Bounds returns the names that the query selects, as from <= name < to in byte
// order. The bounds rely on names being UTF-8 without NUL, and are not names.
func (q Query) Bounds() (from, to string) {
	from, to = q.Prefix, q.Prefix+"\xff"
	switch {
	case q.After == "":
		return from, to
	case q.Reverse:
		return from, min(to, q.After)
	default:
		return max(from, q.After+"\x00"), to
	}
}
