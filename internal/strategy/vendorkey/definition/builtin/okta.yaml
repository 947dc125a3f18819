title: Okta client secrets
help: >-
  Rotates the secret of an OAuth app that logs in with client_secret_basic. The address is your organization's,
  such as https://example.okta.com. An app has two secrets at most, inactive ones included. They have no names, so one
  whose reply was lost takes up the second place until you delete it. Okta does not tell when a secret was last used.
rights: An API token of an administrator who may manage that app.
tested: spec
source: Okta Admin Management API, and OpenID Connect & OAuth 2.0, 2026.06.3
inputs:
  token: {secret: true, type: string, help: An API token.}
  app: {type: string, help: "The app's id, which begins with 0oa."}
  client_id: {type: string, help: "The app's client id. It is the app's id, unless you chose another."}
headers: {Authorization: "SSWS ${token}"}
max_keys: 2
create:
  method: POST
  path: /api/v1/apps/${app|url}/credentials/secrets
  body: {status: ACTIVE}
  value: $.client_secret
  handle: $.id
list:
  path: /api/v1/apps/${app|url}/credentials/secrets
  items: $[?@.status == 'ACTIVE']
  handle: $.id
# Any app may ask about a token, whatever its grants. Okta checks the secret, and says that this token is not active.
verify:
  method: POST
  path: /oauth2/v1/introspect
  form: {token: keyturn, token_type_hint: access_token}
  login: {basic: {username: "${client_id}", password: "${value}"}}
# Only an inactive secret can be deleted.
revoke:
  - {method: POST, path: "/api/v1/apps/${app|url}/credentials/secrets/${handle|url}/lifecycle/deactivate"}
  - {method: DELETE, path: "/api/v1/apps/${app|url}/credentials/secrets/${handle|url}"}
