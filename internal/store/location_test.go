package store_test

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"keyturn/internal/fault"
	"keyturn/internal/secret"
	"keyturn/internal/store"
	"keyturn/internal/store/storetest"
)

func everywhere() store.Connection {
	return store.Connection{Name: "all", Scheme: "mem", Allowed: []string{"/"}, Settings: []byte(`{"token":"s.login-token"}`)}
}

func locate(t *testing.T, kind store.Kind, text string) *store.Location {
	t.Helper()
	location, err := store.NewRegistry(kind).Locate("tenant", []store.Connection{everywhere()}, parse(t, text))
	if err != nil {
		t.Fatal(err)
	}
	return location
}

func TestMemoryConforms(t *testing.T) {
	for name, limit := range map[string]int{"unbounded": 0, "4 KiB": 4096} {
		t.Run(name, func(t *testing.T) {
			storetest.Run(t, func(*testing.T) storetest.Subject {
				memory, faults := &storetest.Memory{MaxBytes: limit}, &storetest.Injector{}
				memory.SetHook(inject(faults))
				return storetest.Subject{
					Kind: memory.Kind(), Connection: everywhere(), Prefix: "mem://app/", Faults: faults, MaxBytes: limit, DetectsRaces: true,
					Set: memory.Set, Versions: memory.Versions,
					Text: func(path string) string { text, _ := memory.Text(path); return text },
				}
			})
		})
	}
}

func inject(faults *storetest.Injector) func(context.Context, storetest.Call) error {
	loseReply := make(chan error, 1)
	return func(_ context.Context, call storetest.Call) error {
		if call.After {
			select {
			case err := <-loseReply:
				return err
			default:
				return nil
			}
		}
		failure := faults.Next()
		if failure == storetest.LoseReply {
			loseReply <- io.EOF
		}
		return failure.Err()
	}
}

func failing(op string, err error) *storetest.Memory {
	memory := &storetest.Memory{MaxBytes: 100}
	memory.SetHook(func(_ context.Context, call storetest.Call) error {
		if call.Op == op {
			return err
		}
		return nil
	})
	return memory
}

func TestAnErrorLosesItsSecretsAndKeepsItsMeaning(t *testing.T) {
	echo := fault.Throttled.Errorf("new-value old-value neighbour s.login-token: %w", context.DeadlineExceeded)
	memory := failing("put", fault.WithRetryAfter(echo, time.Minute))
	memory.Set("db", `{"key":"old-value","other":"neighbour"}`)
	_, err := locate(t, memory.Kind(), "mem://db#key").Write(t.Context(), secret.StringValue("new-value"), "request")
	if !fault.Is(err, fault.Throttled) || fault.RetryAfter(err) != time.Minute || !errors.Is(err, context.DeadlineExceeded) {
		t.Fatalf("the error lost its meaning: %v", err)
	}
	if want := "mem://db#key: " + strings.Repeat("[redacted] ", 3) + "[redacted]: context deadline exceeded"; err.Error() != want {
		t.Fatalf("got %q, want %q", err, want)
	}
}

func TestAMissingMountIsNotAMissingValue(t *testing.T) {
	memory := failing("get", fault.NotFound.Errorf("no such mount"))
	if _, err := locate(t, memory.Kind(), "mem://db").Read(t.Context()); !fault.Is(err, fault.Refused) {
		t.Fatalf("got %v", err)
	}
}

func TestAnOutageDoesNotHideThatAValueIsTooLarge(t *testing.T) {
	location := locate(t, failing("get", io.EOF).Kind(), "mem://db")
	if err := location.Check(t.Context(), secret.StringValue(strings.Repeat("x", 101))); !fault.Is(err, fault.TooLarge) {
		t.Fatalf("got %v", err)
	}
}

func TestEndlessConflictsEndInAnError(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		location := locate(t, failing("put", fault.Conflict.Errorf("changed")).Kind(), "mem://db")
		if _, err := location.Write(t.Context(), secret.StringValue("value"), "request"); !fault.Is(err, fault.Conflict) {
			t.Fatalf("got %v", err)
		}
	})
}

func TestAStoreOfObjectsMayReorderKeysAndTakesNoText(t *testing.T) {
	var memory storetest.Memory
	kind := memory.Kind()
	kind.Objects = true
	memory.Set("db", `{"a":1,"b":2}`)
	location := locate(t, kind, "mem://db")
	reordered, _ := secret.ParseValue([]byte(`{"b":2,"a":1}`))
	if _, err := location.Write(t.Context(), reordered, "request"); err != nil || memory.Versions("db") != 1 {
		t.Fatalf("got %v and %d versions", err, memory.Versions("db"))
	}
	if _, err := location.Write(t.Context(), secret.StringValue("text"), "request"); !fault.Is(err, fault.Invalid) {
		t.Fatalf("got %v", err)
	}
}

func TestAFieldChangesNoOtherByte(t *testing.T) {
	for before, want := range map[string]string{
		" { } ":                          ` {"k":"v" } `,
		`{ "a" : 1e2 }`:                  `{ "a" : 1e2,"k":"v" }`,
		`{"k": 1, "a":{"k":2}, "k" : 3}`: `{"k": "v", "a":{"k":2}, "k" : "v"}`,
		`{"\u006b":[1, 2]}`:              `{"\u006b":"v"}`,
	} {
		var memory storetest.Memory
		memory.Set("db", before)
		_, err := locate(t, memory.Kind(), "mem://db#k").Write(t.Context(), secret.StringValue("v"), "request")
		if got, _ := memory.Text("db"); err != nil || got != want {
			t.Errorf("%s became %s (%v), want %s", before, got, err, want)
		}
	}
}
