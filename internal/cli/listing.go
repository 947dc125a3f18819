package cli

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"keyturn/internal/cli/screen"
	"keyturn/internal/client"
)

// listing says how to print a list.
type listing[T any] struct {
	// header has the columns' titles, with spaces between.
	header string
	row    func(screen.Screen, T) []string
	// empty is said in place of a table with no rows.
	empty string
}

func (l listing[T]) print(s *session, items []T) error {
	if s.json {
		return s.out.JSON(items)
	}
	if len(items) == 0 {
		s.note("%s", l.empty)
		return nil
	}
	rows := [][]string{strings.Fields(l.header)}
	for _, item := range items {
		rows = append(rows, l.row(s.out, item))
	}
	return s.out.Table(rows)
}

// fetch prints a listing of the API's, up to the command's --limit if it has one.
func (l listing[T]) fetch(s *session, route string) error {
	limit, _ := s.cmd.Flags().GetUint16("limit")
	if limit == 0 {
		items, err := client.All[T](s.ctx, s.Client, route)
		if err != nil {
			return err
		}
		return l.print(s, items)
	}
	n := int(limit)
	items, err := client.Collect(client.Items[T](s.ctx, s.Client, http.MethodGet, route, nil, max(n+1, 100)), n+1)
	if err != nil {
		return err
	}
	if len(items) > n {
		defer s.note("there are more than these %d; --limit 0 shows all", n)
	}
	return l.print(s, items[:min(n, len(items))])
}

// limited is for the listings that grow for ever.
func limited(cmd *cobra.Command) *cobra.Command {
	cmd.Flags().Uint16P("limit", "n", 50, "show the newest `N`, or all with 0")
	return cmd
}

// cell shows a field that may be null.
func cell[T any](v *T) string {
	if v == nil {
		return ""
	}
	return fmt.Sprint(*v)
}

func joined[T any](items []T) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = fmt.Sprint(item)
	}
	return strings.Join(texts, ",")
}

func counted(n int, one, many string) string {
	if n == 1 {
		return "1 " + one
	}
	return strconv.Itoa(n) + " " + many
}
