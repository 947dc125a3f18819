title: Google Cloud service account keys
help: >-
  The value is the text of a JSON key file, and a handle is the key's whole name, which begins with projects/.
  Keys have no name of Keyturn's choosing, so one whose reply was lost is yours to delete; its private half is gone.
  Google may take a minute or more to accept a key. Access tokens outlive the key that got them.
  This API does not tell when a key was last used.
rights: The role roles/iam.serviceAccountKeyAdmin on that service account.
tested: spec
source: Discovery document of the IAM API v1, revision 20261106
address: https://iam.googleapis.com
inputs:
  token: {secret: true, help: The JSON key file of a service account that may manage the keys.}
  project: {type: string, help: The id of the service account's project.}
  service_account: {type: string, help: The email address of the service account that the keys are for.}
login:
  google: {url: "https://oauth2.googleapis.com/token", key: "${token}", scope: "https://www.googleapis.com/auth/cloud-platform"}
create:
  method: POST
  path: /v1/projects/${project|url}/serviceAccounts/${service_account|url}/keys
  body: {privateKeyType: TYPE_GOOGLE_CREDENTIALS_FILE}
  value: $.privateKeyData
  decode: base64
  handle: $.name
list:
  path: /v1/projects/${project|url}/serviceAccounts/${service_account|url}/keys?keyTypes=USER_MANAGED
  items: $.keys[?@.disabled != true]
  handle: $.name
# An account with no role still gets a token.
verify:
  login:
    google: {url: "https://oauth2.googleapis.com/token", key: "${value}", scope: "https://www.googleapis.com/auth/cloud-platform"}
revoke: {method: DELETE, path: "/v1/${handle}"}
