package client

import (
	"context"
	"iter"
	"net/http"
	"net/url"
	"strconv"
	"strings"
)

// MaxPage is the largest page that the API gives.
const MaxPage = 1000

// All returns every item of a listing. The path may have a query.
func All[T any](ctx context.Context, c *Client, path string) ([]T, error) {
	return Collect(Items[T](ctx, c, http.MethodGet, path, nil, MaxPage), 0)
}

// Items yields a listing's items, and asks for each page when it is needed. An error comes last.
func Items[T any](ctx context.Context, c *Client, method, path string, body any, pageSize int) iter.Seq2[T, error] {
	separator := "?"
	if strings.Contains(path, "?") {
		separator = "&"
	}
	return func(yield func(T, error) bool) {
		query := url.Values{"limit": {strconv.Itoa(min(pageSize, MaxPage))}}
		for {
			var page struct {
				Data   []T
				Cursor *string
			}
			if err := c.Do(ctx, method, path+separator+query.Encode(), body, &page); err != nil {
				yield(*new(T), err)
				return
			}
			for _, item := range page.Data {
				if !yield(item, nil) {
					return
				}
			}
			if page.Cursor == nil {
				return
			}
			query.Set("cursor", *page.Cursor)
		}
	}
}

// Collect returns the first items, up to the limit, or all of them if that is 0.
func Collect[T any](items iter.Seq2[T, error], limit int) ([]T, error) {
	all := []T{}
	for item, err := range items {
		if err != nil {
			return nil, err
		}
		if all = append(all, item); len(all) == limit {
			break
		}
	}
	return all, nil
}
