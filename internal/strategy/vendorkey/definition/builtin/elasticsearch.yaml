title: Elasticsearch API keys
help: >-
  The value is the encoded key, for the header "Authorization: ApiKey". The admin is a user, since a key that another
  key makes can have no privileges. Only that user's keys are listed and revoked, so take over no other's.
  Elasticsearch does not tell when a key was last used.
rights: The cluster privilege manage_own_api_key, and each privilege that the new keys are to have.
tested: spec
source: elastic/elasticsearch-specification at 6659ee4 (2025-03-12)
inputs:
  username: {type: string, help: The user who owns the keys.}
  password: {secret: true, type: string, help: That user's password.}
  role_descriptors:
    type: object
    help: 'What each key may do, such as {"logs": {"indices": [{"names": ["logs-*"], "privileges": ["read"]}]}}.'
login: {basic: {username: "${username}", password: "${password}"}}
create:
  method: POST
  path: /_security/api_key
  body: {name: "${key_name}", role_descriptors: "${role_descriptors}"}
  value: $.encoded
  handle: $.id
list: {path: "/_security/api_key?owner=true&active_only=true", items: $.api_keys, name: $.name, handle: $.id}
verify: {path: /_security/_authenticate, headers: {Authorization: "ApiKey ${value}"}}
revoke:
  method: DELETE
  path: /_security/api_key
  body: {ids: ["${handle}"], owner: true}
  fails_if: $[?$.error_count > 0]
