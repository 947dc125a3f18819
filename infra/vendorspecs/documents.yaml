# The documents that each built-in definition with "tested: spec" is held to.
#
#   format:   how to read them; see formats.py
#   files:    each file's name in the folder of documents, and where to get it
#   handle:   the path that a handle stands for, if it has slashes
#   unstated: what the documents say nothing about, and where it comes from. It excuses no contradiction.
cloudflare:
  format: cloudflare
  files:
    cloudflare/openapi.json: https://github.com/cloudflare/api-schemas/raw/8c9b6cfb5909a67682231d479f0f6b5da5aa4681/openapi.json
    cloudflare/tokens.ts: src/resources/user/tokens/tokens.ts in the npm package cloudflare 7.3.0
    cloudflare/shared.ts: src/resources/shared.ts in the npm package cloudflare 7.3.0
confluent:
  format: openapi
  files:
    confluent-org.yaml: https://github.com/confluentinc/ccloud-sdk-go-v2/raw/b5d63ec49044539918deb877ff9379eabc8c9e38/org/v2/api/openapi.yaml
    confluent-keys.yaml: https://github.com/confluentinc/ccloud-sdk-go-v2/raw/b5d63ec49044539918deb877ff9379eabc8c9e38/apikeys/v2/api/openapi.yaml
datadog:
  format: openapi
  files:
    datadog-v1.yaml: .generator/schemas/v1/openapi.yaml in the Go module github.com/DataDog/datadog-api-client-go/v2 v2.67.0
    datadog-v2.yaml: .generator/schemas/v2/openapi.yaml in the Go module github.com/DataDog/datadog-api-client-go/v2 v2.67.0
elasticsearch:
  format: openapi
  files:
    elasticsearch.json: https://github.com/elastic/elasticsearch-specification/raw/6659ee49fd5b1c00ab1656ef1406a1d0fb2d2daa/output/openapi/elasticsearch-openapi.json
  unstated:
    login: Basic and ApiKey are from the same repository's docs/overlays.
entra:
  format: odata
  files:
    entra-graph.xml: https://github.com/microsoftgraph/msgraph-metadata/raw/f54f11b60956ea7b185ca0447b2b80805836ec7b/clean_v10_metadata/cleanMetadata.xml
  unstated:
    address: It is from Microsoft Graph's reference page for addPassword.
    login: The bearer token is from that page too.
    token endpoint: It is the one in golang.org/x/oauth2/microsoft.
gcp:
  format: discovery
  files:
    gcp-iam.json: iam/v1/iam-api.json in the Go module google.golang.org/api v0.317.0
  handle: projects/{}/serviceAccounts/{}/keys/{}
  unstated:
    token endpoint: It is the one in golang.org/x/oauth2/google.
gitlab:
  format: gitlab
  files:
    gitlab/gitlab.go: gitlab.go in the Go module gitlab.com/gitlab-org/api/client-go v1.46.0
    gitlab/types.go: types.go in the Go module gitlab.com/gitlab-org/api/client-go v1.46.0
    gitlab/project_access_tokens.go: project_access_tokens.go in the Go module gitlab.com/gitlab-org/api/client-go v1.46.0
    gitlab/personal_access_tokens.go: personal_access_tokens.go in the Go module gitlab.com/gitlab-org/api/client-go v1.46.0
grafana:
  format: swagger
  files:
    # A copy of public/api-merged.json in grafana/grafana, made for a fork of Grafana's Go client.
    grafana.json: https://github.com/vapopov/grafana-openapi-client-go/raw/e714c93fd3c4378f5885352df3e05343717f00ff/api-merged.json
  unstated:
    header prefix: Bearer is what Grafana's Go client sends.
okta:
  format: openapi
  files:
    okta-management.yaml: https://github.com/okta/okta-management-openapi-spec/raw/fdda229e82940cf5af4611ad673ca6a27974e31b/dist/current/management-oneOfInheritance-noExamples.yaml
    okta-oauth.yaml: https://github.com/okta/okta-management-openapi-spec/raw/fdda229e82940cf5af4611ad673ca6a27974e31b/dist/current/oauth-oneOfInheritance-noExamples.yaml
openai:
  format: openapi
  files:
    openai.json: https://github.com/openai/openai-openapi/raw/f85dbe223d40e1a31cba812ab2d755c7e98a92a3/openapi.json
sendgrid:
  format: openapi
  files:
    sendgrid-keys.json: https://github.com/twilio/sendgrid-oai/raw/dbe0e0d2e67a0c3c55b222d54df2acda2b9027a7/spec/json/tsg_api_keys_v3.json
    sendgrid-scopes.json: https://github.com/twilio/sendgrid-oai/raw/dbe0e0d2e67a0c3c55b222d54df2acda2b9027a7/spec/json/tsg_scopes_v3.json
twilio:
  format: openapi
  files:
    twilio-api.json: https://github.com/twilio/twilio-oai/raw/d50069b44ea8cd23141385bdb6db48f16ff75bb5/spec/json/twilio_api_v2010.json
