package catalog

import "keyturn/internal/seal"

// sealedField is one ciphertext of a record, and the place that it is bound to.
type sealedField struct {
	text    *[]byte
	binding seal.Binding
}

// Reseal replaces each ciphertext of a record with what convert makes of it.
func Reseal(r Record, convert func(seal.Binding, []byte) ([]byte, error)) (err error) {
	for _, field := range sealedFields(r) {
		if len(*field.text) == 0 {
			continue
		}
		if *field.text, err = convert(field.binding, *field.text); err != nil {
			return err
		}
	}
	return nil
}

// sealedFields is the one list of all that is sealed in the table. A field that
// is missing here would be lost with the old key, so a test looks for any.
func sealedFields(record Record) (fields []sealedField) {
	switch r := record.(type) {
	case *Secret:
		return r.sealedFields()
	case *Version:
		owner := Secret{Meta: r.Meta, Path: r.Path, ID: r.SecretID}
		fields = []sealedField{{&r.Value, owner.Binding("value", r.Number)}}
		if r.Ended != nil {
			fields = append(fields, sealedField{&r.Ended.Handle, owner.Binding("handle", r.Ended.SealedFor)})
		}
	case *Connection:
		return []sealedField{{&r.Sealed, r.Binding("connection")}}
	case *SecretPolicy:
		return []sealedField{{&r.Sealed, r.Binding("recipe")}}
	case *Webhook:
		return []sealedField{{&r.Sealed, r.Binding("webhook")}}
	case *Replay:
		return []sealedField{{&r.Request, seal.Binding{Tenant: r.Tenant, Path: r.Name, Purpose: "request digest"}}}
	case *keyCheck:
		return []sealedField{{&r.Sealed, seal.Binding{Tenant: DefaultTenant, Purpose: "key check"}}}
	case *SigningKeys:
		for i := range r.Keys {
			fields = append(fields, sealedField{&r.Keys[i].Private, seal.Binding{Tenant: DefaultTenant, Purpose: "signing key"}})
		}
	}
	return fields
}

func (s *Secret) sealedFields() (fields []sealedField) {
	for _, st := range append([]*Strategy{s.Strategy}, s.Former...) {
		if st != nil {
			fields = append(fields, sealedField{&st.Sealed, s.Binding("strategy", 0)})
		}
	}
	if s.Source != nil {
		fields = append(fields, sealedField{&s.Source.Sealed, s.Binding("source", 0)})
	}
	if s.Template != nil {
		fields = append(fields, sealedField{&s.Template.Text, s.Binding("template", 0)})
	}
	if s.Pending != nil {
		fields = append(fields, sealedField{&s.Pending.Candidate, s.Binding("value", s.Version+1)})
	}
	for _, c := range s.Credentials {
		fields = append(fields, sealedField{&c.Handle, s.Binding("handle", c.SealedFor)})
	}
	return append(fields, sealedField{&s.DigestKey, s.Binding("digest key", 0)})
}
