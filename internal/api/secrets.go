package api

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net/http"
	"strconv"
	"strings"
	"time"

	"keyturn/internal/access"
	"keyturn/internal/fault"
	"keyturn/internal/rotation"
	"keyturn/internal/secret"
	"keyturn/internal/settings"
	"keyturn/internal/strategy"
)

// anyAction is enough to see a secret's state, which holds no value.
func anyAction() []access.Action {
	return []access.Action{access.Read, access.Write, access.Rotate, access.Audit}
}

func secretRoutes() []route {
	return []route{
		on("PUT /v1/secrets/{path...}", "putSecret", "Create or edit a secret", onPath(access.Write), putSecret).
			answers(http.StatusOK, http.StatusAccepted),
		on("GET /v1/secrets/{path...}", "getSecret", "Read a value", onPath(access.Read), getSecret).takes(
			query("version", "string", "A number, or `pending` for an unfinished rotation's candidate. The current version by default."),
			query("rotation", "string", "The id of a cancelled rotation, for the candidate that it gave up.")),
		on("DELETE /v1/secrets/{path...}", "deleteSecret", "Delete a secret", onPath(access.Write), deleteSecret).
			takes(query("permanent", "boolean", "Free the path at once, with no way back.")),
		on("POST /v1/restore", "restoreSecret", "Undo a delete", onNamed(access.Write), restoreSecret),
		on("GET /v1/status/{path...}", "getStatus", "Describe a secret", onPath(anyAction()...), getStatus),
		on("GET /v1/secrets", "listSecrets", "Describe the secrets under a prefix", onNamed(anyAction()...), listSecrets).paged().takes(
			query("prefix", "string", "Matches whole segments."),
			query("search", "string", "Only the paths that hold this text, in any case."),
			query("status", "string", "Only the secrets with this status."),
			query("policy_id", "string", "Only the secrets with this rotation policy.")),
		on("POST /v1/open", "open", "Read every value under a prefix", onNamed(access.Read), open),
	}
}

type secretEdit struct {
	Data     secret.Value              `json:"data,omitempty" doc:"Any JSON value but null. It becomes the current version."`
	Strategy optional[object]          `json:"strategy,omitempty" doc:"{type, ...}. Needs admin on the path."`
	Source   optional[object]          `json:"source,omitempty" doc:"{url, request, secret}: called at each open. Needs admin on the path."`
	Stores   optional[[]string]        `json:"stores,omitempty" doc:"Store URIs. Needs admin on the whole tenant."`
	Metadata optional[json.RawMessage] `json:"metadata,omitempty" doc:"A JSON object of up to 8 KiB. It is not sealed."`
	Options  secretOptions             `json:"options,omitempty"`
}

type secretOptions struct {
	RotationPolicyID optional[string] `json:"rotation_policy_id,omitempty"`
	SecretPolicyID   optional[string] `json:"secret_policy_id,omitempty"`
	LastRotatedAt    string           `json:"last_rotated_at,omitempty" format:"date-time"`
	ExpectedVersion  *int             `json:"expected_version,omitempty" doc:"0 if the secret must have no value yet."`
	Handle           string           `json:"handle,omitempty" doc:"The target's name for the value, by which it is revoked later."`
}

// SavedSecret is the answer to a put.
type SavedSecret struct {
	Description
	SigningSecret string `json:"signing_secret,omitempty" doc:"One that Keyturn has just made. It is shown this once."`
}

const maxHandleBytes = strategy.MaxHandleBytes

func putSecret(c *call, body secretEdit) (SavedSecret, error) {
	put, err := body.put(c.path)
	if err == nil && (put.Strategy != nil || put.Source != nil) {
		err = c.allowAlso(access.Admin, c.path)
	}
	if err == nil && put.Stores != nil {
		err = c.allowAlso(access.Admin, "")
	}
	if err != nil {
		return SavedSecret{}, err
	}
	return c.put(put)
}

func (c *call) put(put rotation.Put) (SavedSecret, error) {
	put.Permit = c.permitStrategy
	result, err := c.Engine.Put(c.ctx, c.by, put)
	if err != nil {
		return SavedSecret{}, err
	}
	if result.Unfinished {
		c.status = http.StatusAccepted
	}
	saved := SavedSecret{describe(result.Description), result.Made["signing_secret"]}
	if saved.SigningSecret != "" { // also where the strategy would show its mask
		st := result.Secret.Strategy
		saved.Strategy = shown(st.Settings).With("type", st.Type).With("signing_secret", saved.SigningSecret).JSON()
	}
	return saved, nil
}

// permitStrategy asks for the rights that a strategy would use on the caller's behalf.
func (c *call) permitStrategy(traits strategy.Traits) error {
	for _, path := range traits.Reads {
		if err := c.allowAlso(access.Read, path); err != nil {
			return err
		}
	}
	if traits.OwnIdentity {
		return c.allowOperator("set a strategy that uses the deployment's own identity")
	}
	return nil
}

func (body secretEdit) put(path secret.Path) (rotation.Put, error) {
	options := body.Options
	rotatedAt, timeErr := parseTime("options.last_rotated_at", options.LastRotatedAt)
	metadata, metadataErr := compactMetadata(body.Metadata.edit())
	return rotation.Put{
		Path: path, Strategy: (*settings.Object)(body.Strategy.edit()), Stores: body.Stores.edit(), Metadata: metadata,
		Source:   (*settings.Object)(body.Source.edit()),
		PolicyID: options.RotationPolicyID.edit(), RecipeID: options.SecretPolicyID.edit(),
		Data: body.Data, Handle: options.Handle, RotatedAt: rotatedAt, ExpectedVersion: options.ExpectedVersion,
	}, cmp.Or(timeErr, metadataErr, checkValue("data", body.Data), checkText("options.handle", options.Handle, maxHandleBytes))
}

func compactMetadata(text *json.RawMessage) (*json.RawMessage, error) {
	if text == nil || *text == nil {
		return text, nil
	}
	var compact bytes.Buffer
	if json.Compact(&compact, *text) != nil || compact.Bytes()[0] != '{' {
		return nil, fault.Invalid.Errorf("metadata: must be a JSON object")
	}
	if compact.Len() > 8<<10 {
		return nil, fault.TooLarge.Errorf("metadata: has %d bytes, and the limit is 8 KiB", compact.Len())
	}
	return new(json.RawMessage(compact.Bytes())), nil
}

// Version is one value of a secret.
type Version struct {
	Path      secret.Path     `json:"path"`
	Version   int             `json:"version"`
	Data      json.RawMessage `json:"data"`
	CreatedAt time.Time       `json:"created_at"`
	Stale     bool            `json:"stale" doc:"The version's grace period is over."`
}

func getSecret(c *call, _ none) (Version, error) {
	version := c.query.Get("version")
	which := rotation.Which{Pending: version == "pending", AbandonedBy: c.query.Get("rotation")}
	if c.query.Has("version") && !which.Pending {
		number, err := strconv.ParseInt(version, 10, 32)
		if which.Version = int(number); err != nil || number < 1 || which.AbandonedBy != "" {
			return Version{}, fault.Invalid.Errorf("version: must be pending, or a number from 1 with no rotation beside it")
		}
	}
	r, err := c.Engine.Read(c.ctx, c.by, c.path, which)
	return Version{c.path, r.Version, r.Value.Reveal(), r.CreatedAt, r.Stale}, err
}

func deleteSecret(c *call, _ none) (none, error) {
	permanent, err := c.flag("permanent", false)
	if err != nil {
		return none{}, err
	}
	return none{}, c.Engine.Delete(c.ctx, c.by, c.path, permanent)
}

type pathRequest struct {
	Path string `json:"path"`
}

func restoreSecret(c *call, body pathRequest) (Description, error) {
	path, err := c.allowPath("path", body.Path)
	if err != nil {
		return Description{}, err
	}
	return viewed(describe)(c.Engine.Restore(c.ctx, c.by, path))
}

func getStatus(c *call, _ none) (Description, error) {
	return viewed(describe)(c.Engine.Describe(c.ctx, c.by.Tenant, c.path))
}

func listSecrets(c *call, _ none) (List[Description], error) {
	prefix, err := c.allowListing("prefix")
	if err != nil {
		return List[Description]{}, err
	}
	status, err := c.choice("status",
		"error", "rotating", "paused", "overdue", "pending_revocation", "due_soon", "up_to_date", "unscheduled")
	if err != nil {
		return List[Description]{}, err
	}
	search := strings.ToLower(c.query.Get("search"))
	keep := func(d rotation.Description) bool {
		return c.wants(d) && (status == "" || string(d.Status) == status) && strings.Contains(strings.ToLower(string(d.Secret.Path)), search)
	}
	return page(c, func(after string, limit int) ([]Description, string, error) {
		found, next, err := c.Engine.List(c.ctx, c.by.Tenant, prefix, rotation.Search{After: after, Limit: limit, Keep: keep})
		return mapped(found, describe), next, err
	})
}

// wants is the filter that the listings of descriptions share.
func (c *call) wants(d rotation.Description) bool {
	policy := c.query.Get("policy_id")
	return c.sees(d.Secret.Path) && (policy == "" || d.Policy.ID == policy)
}
