title: Cloudflare API tokens
help: >-
  Makes tokens that belong to the admin token's user, and not to an account. The list includes tokens that are disabled.
  Cloudflare does not say how late it reports a token's last use, so a use counts for a day.
rights: The user permission API Tokens Edit, which the template "Create Additional Tokens" gives.
tested: spec
source: Cloudflare API 4.0.0, cloudflare/api-schemas at 8c9b6cf (2024-08-07), with the types of its TypeScript SDK 7.3.0
address: https://api.cloudflare.com/client/v4
inputs:
  token: {secret: true, type: string, help: A token that may manage its user's tokens.}
  policies:
    type: list
    help: >-
      What each token may do, such as [{"effect": "allow", "permission_groups": [{"id": "GROUP"}],
      "resources": {"com.cloudflare.api.account.zone.ZONE": "*"}}].
headers: {Authorization: "Bearer ${token}"}
create:
  method: POST
  path: /user/tokens
  body: {name: "${key_name}", policies: "${policies}"}
  value: $.result.value
  handle: $.result.id
  fails_if: $[?$.success == false]
list:
  path: /user/tokens?per_page=50&page=1
  page_param: page
  items: $.result
  name: $.name
  handle: $.id
  last_used: $.last_used_on
  last_used_lag: 24h
  fails_if: $[?$.success == false]
# A token that is disabled or has expired gets a 200 too.
verify:
  path: /user/tokens/verify
  headers: {Authorization: "Bearer ${value}"}
  fails_if: $[?$.result.status != 'active']
revoke: {method: DELETE, path: "/user/tokens/${handle|url}", fails_if: "$[?$.success == false]"}
