title: OpenAI project keys
help: >-
  OpenAI revokes a service account's key only with the account, so each key has a service account of its own,
  which is a member of the project. A handle is the account's id. Take over only a key whose account has no other,
  as they all end with it. OpenAI does not say how late it reports a key's last use, so a use counts for a day.
rights: An admin key of the organization, which may read and write its projects' service accounts and read their keys.
tested: spec
source: OpenAI API 2.3.0, openai/openai-openapi at f85dbe2 (2026-08-21)
address: https://api.openai.com/v1
inputs:
  token: {secret: true, type: string, help: An admin key.}
  project: {type: string, help: "The id of the project that the keys may use, such as proj_abc."}
headers: {Authorization: "Bearer ${token}"}
create:
  method: POST
  path: /organization/projects/${project|url}/service_accounts
  body: {name: "${key_name}"}
  value: $.api_key.value
  handle: $.id
# The list of keys has their last use, which the list of service accounts does not.
list:
  path: /organization/projects/${project|url}/api_keys?limit=100&owner_project_access=any
  items: $.data[?@.owner.type == 'service_account']
  name: $.owner.service_account.name
  handle: $.owner.service_account.id
  last_used: $.last_used_at
  last_used_lag: 24h
  next: $.last_id
  cursor_param: after
verify: {path: /models, headers: {Authorization: "Bearer ${value}"}}
revoke:
  method: DELETE
  path: /organization/projects/${project|url}/service_accounts/${handle|url}
  fails_if: $[?$.deleted == false]
