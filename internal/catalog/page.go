package catalog

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"keyturn/internal/table"
)

// maxExamined bounds the work of one filtered page. Past it the page comes back
// short, with a place to go on from.
const maxExamined = 20_000

// Listing asks for one page of records.
type Listing[T any] struct {
	After string // a page's Next, or "" for the first page
	Limit int
	// Keep filters the records. Nil keeps them all.
	Keep func(*T) (bool, error)
}

// Page is part of a listing. Next is "" on the last page.
type Page[T any] struct {
	Items []*T
	Next  string
}

// ErrEnough is how a listing's Keep says that no later record is wanted.
var ErrEnough = errors.New("end of the listing")

func list[T any, P pointer[T]](ctx context.Context, c *Catalog, q table.Query, l Listing[T]) (Page[T], error) {
	var page Page[T]
	if l.After != "" {
		q.After = l.After
	}
	q.Limit = l.Limit + 1 // one more tells whether there is a next page
	last, examined := "", 0
	for item, err := range c.items(ctx, q) {
		record := new(T)
		if err == nil {
			err = decode(item, P(record))
		}
		keep := true
		if err == nil && l.Keep != nil {
			keep, err = l.Keep(record)
		}
		switch examined++; {
		case errors.Is(err, ErrEnough):
			return page, nil
		case err != nil:
			return page, err
		case keep && len(page.Items) == l.Limit, examined > maxExamined:
			page.Next = last
			return page, nil
		case keep:
			page.Items = append(page.Items, record)
		}
		last = item.Name
	}
	return page, nil
}

// items walks a range to its end, in reads that grow from q.Limit.
func (c *Catalog) items(ctx context.Context, q table.Query) iter.Seq2[table.Item, error] {
	return func(yield func(table.Item, error) bool) {
		for {
			items, err := c.table.Range(ctx, q)
			if err != nil {
				yield(table.Item{}, fmt.Errorf("read the table: %w", err))
				return
			}
			for _, item := range items {
				if !yield(item, nil) {
					return
				}
			}
			if len(items) < q.Limit {
				return
			}
			q.After, q.Limit = items[len(items)-1].Name, min(2*q.Limit, 1000)
		}
	}
}

// Only returns the listing with one more filter, which runs first.
func (l Listing[T]) Only(wanted func(*T) bool) Listing[T] {
	keep := l.Keep
	l.Keep = func(record *T) (bool, error) {
		if !wanted(record) {
			return false, nil
		}
		if keep == nil {
			return true, nil
		}
		return keep(record)
	}
	return l
}
