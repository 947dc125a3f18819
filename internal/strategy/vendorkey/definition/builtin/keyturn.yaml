title: Keyturn tokens
help: >-
  Rotates a token of this Keyturn, or of another. Revoking a token leaves alive those that it made. But each new token
  descends from the admin's: it expires when that does, and ends if that is revoked with a cascade.
  Keyturn's list does not tell when a token was last used.
rights: The action admin on the prefixes.
tested: real
source: The /openapi.json of this version of Keyturn
inputs:
  token: {secret: true, type: string, help: 'A token that may make tokens. With {"self": true}, actions must include admin.'}
  actions: {type: list, help: "What each token may do, such as read."}
  prefixes: {type: list, help: "The paths that it may do that on, such as shop/prod."}
headers: {Authorization: "Bearer ${token}"}
create:
  method: POST
  path: /v1/tokens
  body: {name: "${key_name}", actions: "${actions}", prefixes: "${prefixes}"}
  value: $.token
  handle: $.id
list: {path: "/v1/tokens?limit=1000", items: $.data, name: $.name, handle: $.id, next: $.cursor, cursor_param: cursor}
verify: {path: /v1/whoami, headers: {Authorization: "Bearer ${value}"}}
revoke: {method: DELETE, path: "/v1/tokens/${handle|url}"}
