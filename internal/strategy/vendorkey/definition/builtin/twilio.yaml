title: Twilio API keys
help: >-
  Makes standard keys, and not restricted ones. The value is an object with sid and secret.
  Twilio does not tell when a key was last used.
rights: The account's auth token.
tested: spec
source: Twilio API 2010-04-01, twilio/twilio-oai at d50069b (2026-04-14)
address: https://api.twilio.com
inputs:
  token: {secret: true, type: string, help: The account's auth token.}
  account: {type: string, help: "The account's SID, which begins with AC."}
login: {basic: {username: "${account}", password: "${token}"}}
create:
  method: POST
  path: /2010-04-01/Accounts/${account|url}/Keys.json
  form: {FriendlyName: "${key_name}"}
  value: {sid: $.sid, secret: $.secret}
  handle: $.sid
list:
  path: /2010-04-01/Accounts/${account|url}/Keys.json?PageSize=1000
  items: $.keys
  name: $.friendly_name
  handle: $.sid
  next: $.next_page_uri
# A standard key may read neither the account nor its keys, and a subaccount has no balance.
verify:
  path: /2010-04-01/Accounts/${account|url}/IncomingPhoneNumbers.json?PageSize=1
  login: {basic: {username: "${value#sid}", password: "${value#secret}"}}
revoke: {method: DELETE, path: "/2010-04-01/Accounts/${account|url}/Keys/${handle|url}.json"}
