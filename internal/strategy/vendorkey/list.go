package vendorkey

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"time"

	"github.com/theory/jsonpath"

	"keyturn/internal/fault"
	"keyturn/internal/strategy"
	"keyturn/internal/strategy/vendorkey/definition"
)

const maxPages = 500

// list returns all the vendor's keys, or an error: part of a list would pass for proof that a key is gone.
// It changes nothing, so its errors are never of unknown outcome.
func (s *session) list(ctx context.Context) ([]strategy.Key, error) {
	keys, err := s.readPages(ctx)
	for i := 0; i < len(keys) && err == nil && s.List.Each != nil; i++ {
		var a answer
		s.set(definition.Handle, keys[i].Handle)
		if a, err = s.call(ctx, "list.each", s.List.Each); a.status == http.StatusNotFound {
			err = nil // it has ended since
		}
		keys[i] = s.keyIn(keys[i].Handle, a.document)
	}
	if fault.Is(err, fault.Unknown) {
		return nil, fault.Unavailable.Errorf("%w", err)
	} else if err != nil {
		return nil, err
	}
	return keys, nil
}

func (s *session) readPages(ctx context.Context) (keys []strategy.Key, err error) {
	u, err := s.urlOf(s.List.Path)
	if err != nil {
		return nil, fmt.Errorf("list: path: %w", err)
	}
	seen := map[string]bool{}
	for u != nil {
		if seen[u.String()] || len(seen) == maxPages {
			return nil, fmt.Errorf("list: its pages do not end: they repeat, or there are more than %d", maxPages)
		}
		seen[u.String()] = true
		a, err := s.callAt(ctx, "list", &s.List.Call, u)
		if a.status == http.StatusNotFound && s.List.EmptyIf404 {
			break
		} else if err != nil {
			return nil, err
		}
		page, err := s.keysIn(a)
		if err != nil {
			return nil, fmt.Errorf("list: %w", err)
		}
		if u, err = s.nextPage(u, a, len(page)); err != nil {
			return nil, fmt.Errorf("list: next: %w", err)
		}
		keys = append(keys, page...)
	}
	return keys, nil
}

func (s *session) keysIn(a answer) (keys []strategy.Key, err error) {
	l := s.List
	path, _ := jsonpath.Parse(l.Items) // it has been checked
	items := pick(l.Items, a.document)
	if path.Query().Singular() != nil {
		var isArray bool
		if found := path.Select(a.document); len(found) == 1 {
			items, isArray = found[0].([]any)
			isArray = isArray || found[0] == nil
		}
		if !isArray {
			return nil, fmt.Errorf("items: %s finds no array in the answer", l.Items)
		}
	}
	if a.document == nil {
		return nil, fmt.Errorf("items: %s finds nothing, as the answer is not JSON", l.Items)
	}
	named := l.Name == "" || l.Each != nil || len(items) == 0
	for _, item := range items {
		key := s.keyIn(textAt(l.Handle, item), item)
		if key.Handle == "" {
			return nil, fmt.Errorf("handle: %s finds no string or number in an item", l.Handle)
		}
		keys, named = append(keys, key), named || has(l.Name, item)
	}
	if !named {
		return nil, fmt.Errorf("name: %s finds nothing in any item", l.Name)
	}
	return keys, nil
}

// has reports whether a selector finds anything, even null.
func has(selector string, item any) bool {
	path, err := jsonpath.Parse(selector)
	return err == nil && len(path.Select(item)) > 0
}

func (s *session) keyIn(handle string, item any) strategy.Key {
	key := strategy.Key{Handle: handle, Name: textAt(s.List.Name, item)}
	if text := textAt(s.List.LastUsed, item); text != "" {
		if key.LastUsed = parseTime(text); key.LastUsed.IsZero() && text != "0" && text[:min(len(text), 5)] != "0001-" {
			key.Unreadable = fmt.Errorf("list: last_used: %s finds something that is not a time", s.List.LastUsed)
		}
	}
	return key
}

// parseTime reads the usual forms, and seconds or milliseconds since 1970. Anything else is zero.
func parseTime(text string) time.Time {
	const year5000 = 1e11
	if n, err := strconv.ParseFloat(text, 64); err == nil && n > year5000 {
		return time.UnixMilli(int64(n))
	} else if err == nil && n > 0 {
		return time.UnixMilli(int64(n * 1000))
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05", time.DateTime, time.RFC1123Z, time.RFC1123} {
		if t, err := time.Parse(layout, text); err == nil {
			return t
		}
	}
	return time.Time{}
}

var nextLink = regexp.MustCompile(`<([^>]*)>[^,<]*;\s*rel="?next\b`)

// nextPage returns nil after the last. The admin credential goes with it, so it stays at the address's origin.
func (s *session) nextPage(this *url.URL, a answer, found int) (*url.URL, error) {
	l, next := s.List, textAt(s.List.Next, a.document)
	for _, header := range a.reply.Header.Values("Link") {
		if link := nextLink.FindStringSubmatch(header); link != nil && l.Next == definition.NextInLink {
			next = link[1]
		}
	}
	with := func(param, value string) (*url.URL, error) {
		u, query := *this, this.Query()
		query.Set(param, value)
		u.RawQuery = query.Encode()
		return &u, nil
	}
	switch page, _ := strconv.Atoi(this.Query().Get(l.PageParam)); {
	case l.PageParam != "" && found > 0:
		return with(l.PageParam, strconv.Itoa(page+1))
	case next == "":
		return nil, nil
	case l.CursorParam != "":
		return with(l.CursorParam, next)
	}
	u, err := this.Parse(next)
	if err != nil || u.Scheme != s.address.Scheme || u.Host != s.address.Host || u.User != nil {
		return nil, fmt.Errorf("%s gives a URL that is not at %s://%s, and is not followed", l.Next, s.address.Scheme, s.address.Host)
	}
	return u, nil
}
