title: Grafana service account tokens
help: >-
  Each token has the rights of its service account. The address is your Grafana's, such as https://example.grafana.net.
  The tokens do not expire, unless you give seconds_to_live; then keep that longer than the time between rotations and their grace.
rights: The actions serviceaccounts:read and serviceaccounts:write on that service account.
tested: spec
source: Grafana HTTP API, api-merged.json of April 2025, as copied into vapopov/grafana-openapi-client-go at e714c93
inputs:
  token: {secret: true, type: string, help: A service account token that may manage that account.}
  service_account: {type: integer, help: The number of the service account that the tokens are for.}
  seconds_to_live: {type: integer, default: null, help: "How long a token lasts, if your Grafana demands a limit."}
headers: {Authorization: "Bearer ${token}"}
create:
  method: POST
  path: /api/serviceaccounts/${service_account|url}/tokens
  body: {name: "${key_name}", secondsToLive: "${seconds_to_live}"}
  value: $.key
  handle: $.id
# Grafana notes a use every five minutes, which the default lag covers.
list:
  path: /api/serviceaccounts/${service_account|url}/tokens
  items: $[?@.hasExpired != true && @.isRevoked != true]
  name: $.name
  handle: $.id
  last_used: $.lastUsedAt
verify: {path: /api/user, headers: {Authorization: "Bearer ${value}"}}
revoke: {method: DELETE, path: "/api/serviceaccounts/${service_account|url}/tokens/${handle|url}"}
