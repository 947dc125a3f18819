package access

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"keyturn/internal/egress"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
)

const (
	evaluationPath = "/access/v1/evaluation"
	pdpTimeout     = 3 * time.Second
)

// PDP is an AuthZEN policy decision point. It can only take rights away.
type PDP struct {
	client *egress.Client
	url    string
	header http.Header
}

// NewPDP takes the point's base URL, or that of its evaluation call. token may be "".
func NewPDP(client *egress.Client, url, token string) (*PDP, error) {
	p := &PDP{client, strings.TrimSuffix(strings.TrimRight(url, "/"), evaluationPath) + evaluationPath, http.Header{}}
	if token != "" {
		p.header.Set("Authorization", "Bearer "+token)
	}
	_, err := client.CheckURL(p.url)
	return p, err
}

type entity struct {
	Type string `json:"type"`
	ID   string `json:"id"`
}

func question(r Request, need Need) []byte {
	resource := entity{"secret", cmp.Or(need.URI, string(need.Path))}
	if resource.ID == "" {
		resource = entity{"tenant", r.Tenant}
	}
	purpose := string(need.AnyOf[0])
	return settings.Encode(map[string]any{
		"subject": entity{r.Kind, r.ID}, "action": map[string]string{"name": purpose}, "resource": resource,
		"context": map[string]any{"purpose": purpose, "tenant_id": r.Tenant, "path": need.Path, "route": r.Route, "request_id": r.RequestID},
	})
}

// ask fails closed: anything but a plain yes is an error, which says why.
func (p *PDP) ask(ctx context.Context, r Request, need Need) (decisionID string, err error) {
	ctx, cancel := context.WithTimeout(ctx, pdpTimeout)
	defer cancel()
	header := p.header.Clone()
	header.Set("X-Request-Id", r.RequestID)
	reply, err := p.client.PostJSON(ctx, p.url, header, question(r, need))
	if err != nil {
		return "", fmt.Errorf("gave no answer (%w)", err)
	}
	if reply.Status != http.StatusOK {
		return "", fmt.Errorf("answered %d, and not with a decision", reply.Status)
	}
	var answer struct {
		Decision *bool `json:"decision"`
		Context  struct {
			ID          any               `json:"id"`
			DecisionID  any               `json:"decision_id"`
			Obligations []json.RawMessage `json:"obligations"`
		} `json:"context"`
	}
	if secret.DecodeStrict(reply.Body, new(map[string]json.RawMessage)) != nil || // refuses a repeated key
		json.Unmarshal(reply.Body, &answer) != nil || answer.Decision == nil {
		return "", errors.New("answered with something that is not a decision")
	}
	decisionID = fmt.Sprintf("%.200s", cmp.Or(textOf(answer.Context.DecisionID), textOf(answer.Context.ID)))
	if !*answer.Decision {
		return decisionID, errors.New("denied it")
	}
	for _, obligation := range answer.Context.Obligations {
		// Every request is audited. Keyturn can promise nothing else.
		if name := nameOf(obligation); name != "audit" {
			return decisionID, fmt.Errorf("set the obligation %.64q, which Keyturn cannot meet", name)
		}
	}
	return decisionID, nil
}

func nameOf(obligation json.RawMessage) (name string) {
	if json.Unmarshal(obligation, &name) == nil {
		return name
	}
	fields, _ := settings.Parse(obligation) // what has no name cannot be met
	return cmp.Or(fields.Text("type"), fields.Text("id"), fields.Text("name"))
}

// textOf returns a JSON string, number or boolean as text, and anything else as "".
func textOf(v any) string {
	switch v := v.(type) {
	case string:
		return v
	case json.Number, float64, bool:
		return string(settings.Encode(v))
	default:
		return ""
	}
}
