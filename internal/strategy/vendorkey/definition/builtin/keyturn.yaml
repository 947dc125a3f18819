title: Keyturn tokens
help: Rotates a token of this Keyturn, or of another.
rights: The action admin on the prefixes, and each action that the new tokens are to have.
tested: real
source: Keyturn's own /openapi.json
inputs:
  token: {secret: true, type: string, help: A token that may make tokens.}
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
