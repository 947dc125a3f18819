package api

import (
	"net/http"
	"slices"

	"keyturn/internal/access"
	"keyturn/internal/ops/bella"
	"keyturn/internal/ops/consumers"
	"keyturn/internal/ops/deployment"
	"keyturn/internal/ops/events"
	"keyturn/internal/ops/identity"
	"keyturn/internal/ops/policies"
	"keyturn/internal/ops/secrets"
	"keyturn/internal/ops/stores"
	"keyturn/internal/ops/watchers"
)

const byURIRoute = "POST /api/secrets/rotate"

func (s *Server) routes() []route {
	return slices.Concat(
		secretRoutes(s.Ops.Secrets), consumerRoutes(s.Ops.Consumers, s.Ops.Watchers), policyRoutes(s.Ops.Policies), storeRoutes(s.Ops.Stores), bellaRoutes(bella.New(s.Ops)),
		identityRoutes(identity.New(s.Ops)), eventRoutes(events.New(s.Ops, s.Notifier)), deploymentRoutes(s.deployment), kindRoutes(s.Kinds), vendorRoutes(s.Vendors),
	)
}

func secretRoutes(svc *secrets.Service) []route {
	return []route{
		foreseen(on("PUT /v1/secrets/{path...}", "putSecret", "Create or edit a secret", onPath(access.Write), svc.PutSecret), svc.EffectsOfPut).
			answers(http.StatusOK, http.StatusAccepted),
		on("GET /v1/secrets/{path...}", "getSecret", "Read a value", onPath(access.Read), svc.GetSecret),
		on("DELETE /v1/secrets/{path...}", "deleteSecret", "Delete a secret", onPath(access.Write), svc.DeleteSecret),
		on("POST /v1/restore", "restoreSecret", "Undo a delete", onNamed(access.Write), svc.RestoreSecret),
		on("POST /v1/confirm", "confirmSecret", "Say that a restored secret's value is the one in use", onNamed(access.Rotate), svc.ConfirmSecret),
		on("GET /v1/credentials/{path...}", "listCredentials", "List what a secret has, or had, at its targets", onPath(anyAction()...), svc.ListCredentials).
			paged(),
		on("GET /v1/status/{path...}", "getStatus", "Describe a secret", onPath(anyAction()...), svc.GetStatus),
		on("GET /v1/secrets", "listSecrets", "Describe the secrets under a prefix", onNamed(anyAction()...), svc.ListSecrets).paged(),
		on("POST /v1/open", "open", "Read every value under a prefix", onNamed(access.Read), svc.OpenPrefix),
		foreseen(on("POST /v1/rotate", "rotate", "Rotate a secret now", onNamed(access.Rotate), svc.RotateSecret), svc.EffectsOfRotation).
			idempotent().needsRunning().answers(http.StatusAccepted),
		on("POST /v1/rollback", "rollback", "Make the previous value current again", onNamed(access.Rotate), svc.RollBackSecret).
			idempotent().needsRunning().answers(http.StatusOK, http.StatusAccepted),
		on("GET /v1/rotations", "listRotations", "List rotations, newest first", onNamed(anyAction()...), svc.ListRotations).paged(),
		on("GET /v1/rotations/{id}", "getRotation", "Get a rotation", onNamed(anyAction()...), svc.GetRotation),
		on("POST /v1/rotations/{id}/retry", "retryRotation", "Try a rotation or its revocation again", onNamed(access.Rotate), svc.RetryRotation).
			needsRunning().answers(http.StatusAccepted),
		on("POST /v1/rotations/{id}/cancel", "cancelRotation", "Give up a rotation or its failed revocation", onNamed(access.Rotate), svc.CancelRotation).
			answers(http.StatusOK, http.StatusAccepted),
		on("GET /v1/rotation/due", "listDue", "Describe the secrets that fall due, soonest first", onNamed(anyAction()...), svc.ListDue).paged(),
		on("POST /v1/acknowledge", "acknowledge", "Say that a credential which Keyturn did not revoke has been dealt with", onNamed(access.Rotate), svc.Acknowledge),
		on("POST /v1/check", "check", "Try a strategy's connection and privileges, changing nothing", onNamed(access.Admin), svc.CheckStrategy),
		on("POST /v1/vendor-keys", "listVendorKeys", "List the keys that a secret's vendor has, to pick a handle", onNamed(access.Admin), svc.ListVendorKeys),
		on("GET /v1/versions/{path...}", "listVersions", "List a secret's versions, newest first", onPath(anyAction()...), svc.ListVersions).paged(),
	}
}

func consumerRoutes(svc *consumers.Service, hub *watchers.Hub) []route {
	return []route{
		on("GET /v1/watch", "watch", "Wait for a change of the values under a prefix", onNamed(anyAction()...), hub.Watch),
		on("POST /v1/consumers", "reportConsumer", "Say which versions a running program holds", onNamed(access.Read), svc.Report),
		on("GET /v1/consumers", "listConsumers", "List the programs that hold the secrets under a prefix", onNamed(anyAction()...), svc.List).paged(),
		on("DELETE /v1/consumers/{id}", "dismissConsumer", "Forget a consumer that is gone", onNamed(access.Rotate), svc.Dismiss),
	}
}

func policyRoutes(svc *policies.Service) []route {
	return []route{
		on("POST /v1/rotation/policies", "createPolicy", "Create a rotation policy", tenantAdmin(), svc.EditPolicy).answers(http.StatusCreated),
		on("GET /v1/rotation/policies", "listPolicies", "List the rotation policies", tenantAdmin(), svc.ListPolicies).paged(),
		on("GET /v1/rotation/policies/{id}", "getPolicy", "Get a rotation policy", tenantAdmin(), svc.GetPolicy),
		foreseen(on("PATCH /v1/rotation/policies/{id}", "editPolicy", "Edit a rotation policy", tenantAdmin(), svc.EditPolicy), svc.EffectsOfEdit),
		on("DELETE /v1/rotation/policies/{id}", "deletePolicy", "Delete a rotation policy, and detach its secrets", tenantAdmin(), svc.RemovePolicy),
		on("POST /v1/rotation/policies/{id}/enable", "enablePolicy", "Let a policy start rotations", tenantAdmin(), svc.SetActive(true)),
		on("POST /v1/rotation/policies/{id}/disable", "disablePolicy", "Pause a policy", tenantAdmin(), svc.SetActive(false)),
		on("POST /v1/rotation/policies/{id}/secrets", "attachSecret", "Give a secret this policy", tenantAdmin(), svc.AttachSecret),
		on("DELETE /v1/rotation/policies/{id}/secrets/{path...}", "detachSecret", "Take a secret out of this policy", tenantAdmin(), svc.DetachSecret),
		foreseen(on("POST /v1/rotation/policies/{id}/rotate", "rotatePolicy", "Rotate a policy's secrets, as a job", onTenant(access.Rotate), svc.StartJob), svc.EffectsOfJob).
			idempotent().needsRunning().answers(http.StatusAccepted),
		on("GET /v1/rotation/policies/{id}/history", "policyHistory", "List a policy's rotations, newest first", onTenant(access.Rotate, access.Audit), svc.PolicyHistory).
			paged(),
		on("GET /v1/jobs", "listJobs", "List the jobs of the last week, newest first", onTenant(access.Rotate), svc.ListJobs).paged(),
		on("GET /v1/jobs/{id}", "getJob", "Follow a policy-wide rotation", onTenant(access.Rotate), svc.GetJob),
		on("POST /v1/secret-policies", "createSecretPolicy", "Create a secret policy", tenantAdmin(), svc.ReplaceSecretPolicy).answers(http.StatusCreated),
		on("GET /v1/secret-policies", "listSecretPolicies", "List the secret policies", tenantAdmin(), svc.ListSecretPolicies).paged(),
		on("GET /v1/secret-policies/{id}", "getSecretPolicy", "Get a secret policy", tenantAdmin(), svc.GetSecretPolicy),
		on("PUT /v1/secret-policies/{id}", "replaceSecretPolicy", "Replace a secret policy", tenantAdmin(), svc.ReplaceSecretPolicy),
		on("PATCH /v1/secret-policies/{id}", "editSecretPolicy", "Edit a secret policy", tenantAdmin(), svc.EditSecretPolicy),
		on("DELETE /v1/secret-policies/{id}", "deleteSecretPolicy", "Delete a secret policy that nothing uses", tenantAdmin(), svc.RemoveSecretPolicy),
		on("POST /v1/rotation/preview", "previewSchedule", "Check a schedule, and give its next three times", onNamed(anyAction()...), svc.PreviewSchedule),
	}
}

func storeRoutes(svc *stores.Service) []route {
	return []route{
		on("PUT /v1/stores/{name}", "putStore", "Create or replace a store connection", tenantAdmin(), svc.PutConnection),
		on("GET /v1/stores/{name}", "getStore", "Get a store connection", tenantAdmin(), svc.GetConnection),
		on("DELETE /v1/stores/{name}", "deleteStore", "Delete a store connection", tenantAdmin(), svc.DeleteConnection),
		on("POST /v1/stores/{name}/test", "testStore", "Try a store connection, and change nothing", tenantAdmin(), svc.TestConnection),
		on("GET /v1/stores", "listStores", "List the store connections", tenantAdmin(), svc.ListConnections).paged(),
		on("POST /v1/adopt", "adopt", "Make a secret of each value under a prefix of a store", tenantAdmin(), svc.AdoptPrefix),
		on("POST /v1/drift", "drift", "Compare the stores' copies with the current versions", onNamed(anyAction()...), svc.CompareCopies).paged(),
		on(byURIRoute, "rotateByURI", "Write a new value to a store, by its URI", onNamed(access.Rotate), svc.RotateByURI).idempotent().needsRunning(),
	}
}

func identityRoutes(svc *identity.Service) []route {
	return []route{
		on("POST /v1/tokens", "createToken", "Make a token", onNamed(access.Admin), svc.CreateToken).answers(http.StatusCreated),
		on("GET /v1/tokens", "listTokens", "List the tokens that the caller manages", onNamed(access.Admin), svc.ListTokens).paged(),
		on("DELETE /v1/tokens/{id}", "revokeToken", "Revoke a token", onNamed(access.Admin), svc.RevokeToken),
		on("POST /v1/issuers", "createIssuer", "Trust an OIDC issuer", tenantAdmin(), svc.EditIssuer).answers(http.StatusCreated),
		on("GET /v1/issuers", "listIssuers", "List the trusted issuers", tenantAdmin(), svc.ListIssuers).paged(),
		on("GET /v1/issuers/{id}", "getIssuer", "Get a trusted issuer", tenantAdmin(), svc.GetIssuer),
		on("PATCH /v1/issuers/{id}", "editIssuer", "Edit a trusted issuer", tenantAdmin(), svc.EditIssuer),
		on("DELETE /v1/issuers/{id}", "deleteIssuer", "Stop trusting an issuer", tenantAdmin(), svc.DeleteIssuer),
		on("GET /v1/whoami", "whoami", "Say who the caller is, and what they may do", onNamed(anyAction()...), svc.WhoAmI),
	}
}

func eventRoutes(svc *events.Service) []route {
	return []route{
		on("GET /v1/audit", "listAudit", "List the audit trail, newest first", onNamed(access.Audit), svc.ListAudit).paged(),
		on("POST /v1/webhooks", "createWebhook", "Create a webhook", tenantAdmin(), svc.EditWebhook).answers(http.StatusCreated),
		on("GET /v1/webhooks", "listWebhooks", "List the webhooks", tenantAdmin(), svc.ListWebhooks).paged(),
		on("GET /v1/webhooks/{id}", "getWebhook", "Get a webhook", tenantAdmin(), svc.GetWebhook),
		on("PATCH /v1/webhooks/{id}", "editWebhook", "Edit a webhook", tenantAdmin(), svc.EditWebhook),
		on("DELETE /v1/webhooks/{id}", "deleteWebhook", "Delete a webhook", tenantAdmin(), svc.DeleteWebhook),
		on("POST /v1/webhooks/{id}/test", "testWebhook", "Send a webhook a made-up event", tenantAdmin(), svc.TestWebhook).needsRunning(),
		on("POST /v1/webhooks/{id}/rotate-secret", "rotateWebhookSecret", "Replace the signing secret, with an overlap", tenantAdmin(), svc.RotateWebhookSecret),
		on("GET /v1/webhooks/{id}/deliveries", "listDeliveries", "List a webhook's deliveries, newest event first", tenantAdmin(), svc.ListDeliveries).paged(),
	}
}

func deploymentRoutes(svc *deployment.Service) []route {
	return []route{
		on("GET /.well-known/jwks.json", "jwks", "Get the keys that sign calls to adapters", public(), svc.KeySet),
		on("GET /oidc/.well-known/jwks", "jwksUnderOIDC", "Get the same keys, where Pulumi ESC has them", public(), svc.KeySet),
		on("GET /.well-known/openid-configuration", "discovery", "Get the OIDC discovery document", public(), svc.Discovery),
		on("GET /oidc/.well-known/openid-configuration", "discoveryUnderOIDC", "Get the same document", public(), svc.Discovery),
		on("GET /v1/signing-keys", "listSigningKeys", "List the published signing keys", tenantAdmin(), svc.ListSigningKeys),
		on("POST /v1/signing-keys/rotate", "rotateSigningKey", "Publish a new signing key; for the operator", tenantAdmin(), svc.RotateSigningKey),
		on("GET /metrics", "metrics", "Get the metrics, for Prometheus", onTenant(access.Audit), svc.GetMetrics),
		on("POST /v1/backup", "backup", "Download an encrypted backup; for the operator", tenantAdmin(), svc.TakeBackup),
		on("GET /v1/pause", "getPause", "Say whether a restore has paused the deployment", onNamed(anyAction()...), svc.GetPause),
		on("POST /v1/resume", "resume", "End the pause after a restore; for the operator", tenantAdmin(), svc.Resume),
		on("GET /healthz", "health", "Say that the server is up", public(), health),
	}
}

func bellaRoutes(svc *bella.Service) []route {
	const at = " /api/v1/projects/{project}/environments/{env}/providers/{provider}/secrets/{key}"
	return []route{
		on("PUT"+at+"/rotation-policy", "putOwnPolicy", "Set a secret's own schedule and strategy", onPath(access.Admin), svc.PutOwnPolicy),
		on("GET"+at+"/rotation-policy", "getOwnPolicy", "Get a secret's schedule and strategy", onPath(anyAction()...), svc.GetOwnPolicy),
		on("DELETE"+at+"/rotation-policy", "deleteOwnPolicy", "Clear a secret's schedule and strategy", onPath(access.Admin), svc.DeleteOwnPolicy),
		on("POST"+at+"/rotate", "rotateInProject", "Rotate a secret now", onPath(access.Rotate), svc.Rotate).
			idempotent().needsRunning().answers(http.StatusAccepted),
		on("POST"+at+"/rotation-policy/rotate-signing-secret", "rotateSigningSecret", "Replace a webhook strategy's signing secret", onPath(access.Admin), svc.RotateSigningSecret),
	}
}
