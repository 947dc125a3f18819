title: SendGrid API keys
help: >-
  SendGrid does not tell when a key was last used, and allows 100 keys.
  A revoked key may work for a short while longer.
  For an EU subuser, set the address to https://api.eu.sendgrid.com.
rights: The scopes api_keys.create, api_keys.read and api_keys.delete, and each scope that the new keys are to have.
tested: spec
source: twilio/sendgrid-oai at dbe0e0d (2026-01-22), API Keys and Scopes
address: https://api.sendgrid.com
inputs:
  token: {secret: true, type: string, help: An API key that may manage API keys.}
  scopes: {type: list, help: "What each key may do, such as mail.send."}
headers: {Authorization: "Bearer ${token}"}
create:
  method: POST
  path: /v3/api_keys
  body: {name: "${key_name}", scopes: "${scopes}"}
  value: $.api_key
  handle: $.api_key_id
list: {path: /v3/api_keys, items: $.result, name: $.name, handle: $.api_key_id}
# It tells a key its own scopes, whichever those are.
verify: {path: /v3/scopes, headers: {Authorization: "Bearer ${value}"}}
revoke: {method: DELETE, path: "/v3/api_keys/${handle|url}"}
