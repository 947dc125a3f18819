package sqsqueue

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"

	"keyturn/internal/fault"
	"keyturn/internal/table"
)

const format = 1

// message has no field that could hold a value, or a decision that could go stale.
type message struct {
	Format int `json:"format"`
	table.Key
}

func encode(key table.Key) string {
	body, _ := json.Marshal(message{format, key}) // a number and strings cannot fail
	return string(body)
}

// Decode returns the item that a message names. Anything may have been put on
// the queue, so its errors never quote the body.
func Decode(body string) (table.Key, error) {
	var m message
	switch err := json.Unmarshal([]byte(body), &m); {
	case err != nil:
		return table.Key{}, fault.Invalid.Errorf("the message is not a JSON object with a format, a group and a name")
	case m.Format != format:
		return table.Key{}, fault.Invalid.Errorf("format: the message is not in format %d, which this version of Keyturn reads", format)
	case m.Group == "" || m.Name == "":
		return table.Key{}, fault.Invalid.Errorf("the message names no item: it needs both a group and a name")
	}
	return m.Key, nil
}

// groupID makes each lane a tenant of an SQS fair queue, so that the backlog of
// a slow target does not delay the others. The hash fits any lane into the
// characters that SQS allows, and keeps host names off the queue.
func groupID(lane string) string {
	sum := sha256.Sum256([]byte(lane))
	return hex.EncodeToString(sum[:16])
}
