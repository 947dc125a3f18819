title: OpenBao AppRole secret ids
help: >-
  The value is an object with role_id and secret_id, and a handle is a secret id's accessor. A new one is tried by logging in,
  so the role must allow Keyturn's address, and one that limits a secret id's uses is refused. Tokens outlive the secret id
  that got them. OpenBao does not tell when a secret id was last used, and by default five failed logins in a row lock
  the whole role for a while, so give clients time to leave the old one.
rights: >-
  Under auth/MOUNT/role/ROLE: read on role-id, update and list on secret-id, and update on secret-id-accessor/lookup
  and secret-id-accessor/destroy.
tested: real
source: OpenBao's reference for the AppRole API, and OpenBao 2.7.2
inputs:
  token: {secret: true, type: string, help: A token that may manage the role's secret ids. Keyturn does not renew it.}
  role: {type: string, help: The name of the role.}
  mount: {type: string, default: approle, help: Where the method is mounted under auth/.}
  namespace: {type: string, default: null, help: "The namespace, if it is not the root one."}
  lifetime:
    type: string
    default: 0s
    help: >-
      How long a secret id lasts, if the role's secret_id_ttl demands an end. Keep it within the mount's max_lease_ttl,
      which is 32d by default: OpenBao cuts it to that without a word.
headers: {X-Vault-Token: "${token}", X-Vault-Namespace: "${namespace}"}
lifetime: ${lifetime}
create:
  # To ask for no limit is to be refused by a role that has one. Its secret id would otherwise end while in use.
  - method: POST
    path: /v1/auth/${mount|url}/role/${role|url}/secret-id
    body: {metadata: '{"keyturn": "${key_name}"}', num_uses: 0, ttl: "${lifetime}"}
    value: {secret_id: $.data.secret_id}
    handle: $.data.secret_id_accessor
  - path: /v1/auth/${mount|url}/role/${role|url}/role-id
    value: {role_id: $.data.role_id}
list:
  path: /v1/auth/${mount|url}/role/${role|url}/secret-id?list=true
  # An empty list is a 404 with no error. A wrong mount is a 404 with one.
  ok_if: $[?length($.errors) == 0]
  items: $.data.keys[*]
  handle: $
  each:
    method: POST
    path: /v1/auth/${mount|url}/role/${role|url}/secret-id-accessor/lookup
    body: {secret_id_accessor: "${handle}"}
  name: $.data.metadata.keyturn
verify:
  method: POST
  path: /v1/auth/${mount|url}/login
  body: {role_id: "${value#role_id}", secret_id: "${value#secret_id}"}
# For a secret id that is gone, destroy answers 500, and lookup 404.
revoke:
  - method: POST
    path: /v1/auth/${mount|url}/role/${role|url}/secret-id-accessor/lookup
    body: {secret_id_accessor: "${handle}"}
  - method: POST
    path: /v1/auth/${mount|url}/role/${role|url}/secret-id-accessor/destroy
    body: {secret_id_accessor: "${handle}"}
