title: Confluent Cloud API keys
help: >-
  Makes keys for Confluent Cloud's management API, with the rights of their owner. The value is an object with key and secret.
  It makes no keys for a Kafka cluster: only the cluster can tell when one of those works, so they need an adapter.
  Confluent does not tell when a key was last used.
rights: A Cloud API key whose owner may manage the API keys of that service account.
tested: spec
source: API Keys Management API and Org API, confluentinc/ccloud-sdk-go-v2 at b5d63ec (2026-08-06)
address: https://api.confluent.cloud
inputs:
  api_key: {secret: true, type: string, help: The id of the admin's Cloud API key.}
  api_secret: {secret: true, type: string, help: That key's secret.}
  owner: {type: string, help: "The service account whose rights the keys have, such as sa-abc123."}
login: {basic: {username: "${api_key}", password: "${api_secret}"}}
create:
  method: POST
  path: /iam/v2/api-keys
  body: {spec: {display_name: "${key_name}", owner: {id: "${owner}"}}}
  value: {key: $.id, secret: $.spec.secret}
  handle: $.id
list:
  path: /iam/v2/api-keys?spec.owner=${owner|url}&page_size=100
  items: $.data
  name: $.spec.display_name
  handle: $.id
  next: $.metadata.next
# Confluent's own Terraform provider waits for a new key with this call.
verify:
  path: /org/v2/environments?page_size=1
  login: {basic: {username: "${value#key}", password: "${value#secret}"}}
revoke: {method: DELETE, path: "/iam/v2/api-keys/${handle|url}"}
