package bolt

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"keyturn/internal/table"
)

// The file holds two buckets:
//
//	items:   group NUL name      ->  rev NUL lane NUL timed [due] data
//	timers:  due group NUL name  ->  lane
//
// timed is one byte, 1 if a due time follows. No text holds a NUL.

const (
	dueBytes = 8
	// signBit is flipped in a stored time, so that byte order is time order
	// before 1970 too.
	signBit = 1 << 63
)

func itemKey(group, name string) []byte { return []byte(group + "\x00" + name) }

func timerKey(item table.Item) []byte {
	key := make([]byte, 0, dueBytes+len(item.Group)+1+len(item.Name))
	key = appendMillis(key, table.DueMillis(item.Due))
	return append(appendText(key, item.Group), item.Name...)
}

func appendText(b []byte, text string) []byte { return append(append(b, text...), 0) }

func appendMillis(b []byte, millis int64) []byte {
	return binary.BigEndian.AppendUint64(b, uint64(millis)^signBit) //nolint:gosec // the bits are kept, not the value
}

func readMillis(b []byte) int64 {
	return int64(binary.BigEndian.Uint64(b) ^ signBit) //nolint:gosec // as above
}

func encodeItem(item table.Item) []byte {
	b := make([]byte, 0, len(item.Rev)+len(item.Lane)+3+dueBytes+len(item.Data))
	b = appendText(appendText(b, string(item.Rev)), item.Lane)
	if item.Due.IsZero() {
		b = append(b, 0)
	} else {
		b = appendMillis(append(b, 1), table.DueMillis(item.Due))
	}
	return append(b, item.Data...)
}

// peekItem decodes an item whose Data is valid only until the transaction ends.
func peekItem(key table.Key, value []byte) (table.Item, error) {
	rev, rest, _ := bytes.Cut(value, []byte{0})
	lane, rest, _ := bytes.Cut(rest, []byte{0})
	item := table.Item{Key: key, Rev: table.Rev(rev), Lane: string(lane)}
	switch {
	case len(rest) > 0 && rest[0] == 0:
		item.Data = rest[1:]
	case len(rest) > dueBytes && rest[0] == 1:
		item.Due, item.Data = table.DueTime(readMillis(rest[1:])), rest[1+dueBytes:]
	default:
		return table.Item{}, fmt.Errorf("item %q in %q is damaged; restore the table from a backup", key.Name, key.Group)
	}
	return item, nil
}

func decodeItem(key table.Key, value []byte) (table.Item, error) {
	item, err := peekItem(key, value)
	item.Data = append([]byte(nil), item.Data...)
	return item, err
}

func decodeTimer(key, value []byte) (table.Timer, error) {
	if len(key) <= dueBytes {
		return table.Timer{}, errors.New("the due index is damaged; restore the table from a backup")
	}
	group, name, _ := strings.Cut(string(key[dueBytes:]), "\x00")
	return table.Timer{
		Key:  table.Key{Group: group, Name: name},
		Due:  table.DueTime(readMillis(key)),
		Lane: string(value),
	}, nil
}
