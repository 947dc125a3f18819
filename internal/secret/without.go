package secret

import (
	"slices"
	"strings"
)

// Without returns an object without these keys. The others keep their exact text
// and order, and any other value comes back as it is.
func (v Value) Without(names ...string) Value {
	if len(names) == 0 || !v.IsObject() {
		return v
	}
	var kept []string
	start := len("{")
	for m := range members(*v.text) {
		if !slices.Contains(names, m.name) {
			kept = append(kept, (*v.text)[start:m.end])
		}
		start = m.end + len(",")
	}
	return Value{new("{" + strings.Join(kept, ",") + "}")}
}
