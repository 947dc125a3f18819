title: Microsoft Entra client secrets
help: >-
  Rotates a client secret of an app registration in Microsoft's global cloud. The app needs a service principal in the tenant,
  as a new secret is tried by logging in with it. Entra may take minutes to accept a secret everywhere, and to list it.
  Its list includes secrets that have expired, and does not tell when one was last used.
rights: The application permission Application.ReadWrite.OwnedBy of Microsoft Graph, and ownership of the app.
tested: spec
source: Microsoft Graph v1.0 metadata, microsoftgraph/msgraph-metadata at f54f11b (2026-08-20)
address: https://graph.microsoft.com/v1.0
inputs:
  tenant: {type: string, help: The directory (tenant) id.}
  client_id: {type: string, help: The application (client) id of the app whose secret is rotated.}
  admin_client_id: {secret: true, type: string, help: The application (client) id of the app that manages it.}
  admin_client_secret: {secret: true, type: string, help: A client secret of the app that manages it.}
  lifetime: {type: string, default: 180d, help: How long a secret lasts. It must outlast the next rotation and its grace.}
login:
  oauth2:
    url: https://login.microsoftonline.com/${tenant|url}/oauth2/v2.0/token
    client_id: ${admin_client_id}
    client_secret: ${admin_client_secret}
    scope: https://graph.microsoft.com/.default
lifetime: ${lifetime}
create:
  method: POST
  path: /applications(appId='${client_id|url}')/addPassword
  body: {passwordCredential: {displayName: "${key_name}", endDateTime: "${expires_at}"}}
  value: $.secretText
  handle: $.keyId
list:
  path: /applications(appId='${client_id|url}')?$select=passwordCredentials
  items: $.passwordCredentials
  name: $.displayName
  handle: $.keyId
# An app with no permission still gets a token.
verify:
  login:
    oauth2:
      url: https://login.microsoftonline.com/${tenant|url}/oauth2/v2.0/token
      client_id: ${client_id}
      client_secret: ${value}
      scope: https://graph.microsoft.com/.default
revoke:
  method: POST
  path: /applications(appId='${client_id|url}')/removePassword
  body: {keyId: "${handle}"}
