package catalog

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"keyturn/internal/secret"
	"keyturn/internal/table"
	"keyturn/internal/testenv/expect"
)

var update = flag.Bool("update", false, "write the fixtures that are missing")

func records() []Record {
	return []Record{
		new(Secret), new(Version), new(Rotation), new(Replay), new(Event), new(Policy), new(SecretPolicy), new(Job),
		new(Token), new(Connection), new(ownership), new(reservedName), new(keyCheck),
		new(Tenant), new(Post), new(Webhook), new(Delivery), new(Issuer), new(issuerIndex), new(SigningKeys), new(Pause), new(RestoreProgress),
		new(Consumer), new(Report),
	}
}

func eachRecord(t *testing.T, test func(t *testing.T, name string, full, blank Record)) {
	for _, full := range records() {
		kind := reflect.TypeOf(full).Elem()
		fill(reflect.ValueOf(full).Elem(), "")
		t.Run(kind.Name(), func(t *testing.T) {
			test(t, strings.ToLower(kind.Name()), full, reflect.New(kind).Interface().(Record))
		})
	}
}

// fill sets every field, so that one which the stored form drops is noticed.
func fill(v reflect.Value, name string) {
	switch field := v.Addr().Interface().(type) {
	case *time.Time:
		*field = time.Date(2026, 1, len(name), 9, 0, 0, 123e6, time.UTC)
	case *secret.Duration:
		*field = secret.Duration(90 * time.Minute)
	case *json.RawMessage:
		*field = json.RawMessage(`{"z":1.10,"a":"<"}`)
	case *Actor: // its tenant is the record's
		*field = Actor{ID: "ID", RequestID: "RequestID", DecisionID: "DecisionID"}
	default:
		fillByKind(v, name)
	}
}

func fillByKind(v reflect.Value, name string) {
	switch v.Kind() {
	case reflect.Struct:
		for field, value := range v.Fields() {
			if field.IsExported() && field.Tag.Get("json") != "-" {
				fill(value, field.Name)
			}
		}
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
		fill(v.Elem(), name)
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
		fill(v.Index(0), name)
	case reflect.Map:
		key, value := reflect.New(v.Type().Key()).Elem(), reflect.New(v.Type().Elem()).Elem()
		fill(key, name)
		fill(value, name)
		v.Set(reflect.MakeMap(v.Type()))
		v.SetMapIndex(key, value)
	case reflect.String:
		v.SetString(name)
	case reflect.Bool:
		v.SetBool(true)
	default:
		v.Set(reflect.ValueOf(1).Convert(v.Type()))
	}
}

func TestEveryRecordRoundTrips(t *testing.T) {
	eachRecord(t, func(t *testing.T, _ string, full, blank Record) {
		c := newCatalog(t)
		expect.OK(t, commit(t, c, full))
		item, err := c.table.Get(t.Context(), full.Key())
		expect.OK(t, err)
		expect.OK(t, decode(item, blank))
		if !reflect.DeepEqual(blank, full) || Alters(blank) {
			t.Errorf("got  %+v\nwant %+v", blank, full)
		}
	})
}

// A fixture is never rewritten: it stands for what users' tables hold.
func TestStoredFixturesLoseNoField(t *testing.T) {
	eachRecord(t, func(t *testing.T, name string, full, _ Record) {
		path := filepath.Join("testdata", fmt.Sprint("format", format), name+".json")
		_, err := os.Stat(path)
		if os.IsNotExist(err) && *update {
			stored := expect.Value(encode(full))(t)
			expect.OK(t, os.MkdirAll(filepath.Dir(path), 0o755))
			err = os.WriteFile(path, append(stored, '\n'), 0o644)
		}
		expect.OK(t, err)
		all, err := filepath.Glob(filepath.Join("testdata", "format*", name+".json"))
		expect.OK(t, err)
		for _, path := range all {
			record := expect.Value(Decode(table.Item{Key: full.Key(), Data: expect.Value(os.ReadFile(path))(t)}))(t)
			// A fixture holds each field's name at its time as that field's text.
			expect.Equal(t, path+": key", strings.NewReplacer("AbandonedBy", "SetAsideBy", "Shelf", "Collection").Replace(fmt.Sprint(record.Key())), fmt.Sprint(full.Key()))
		}
	})
}

func TestANewerOrDamagedRecordIsRefused(t *testing.T) {
	eachRecord(t, func(t *testing.T, _ string, _, blank Record) {
		for _, one := range [][2]string{
			{`{"format":1,`, "damaged"},
			{`{"format":3}`, "newer Keyturn"},
			{`{"format":3,"tenant":[],"created_at":7}`, "newer Keyturn"},
		} {
			blank.meta().Format = 0
			if err := decode(table.Item{Data: []byte(one[0])}, blank); err == nil || !strings.Contains(err.Error(), one[1]) {
				t.Errorf("%s: got %v, want %q", one[0], err, one[1])
			}
		}
	})
}
