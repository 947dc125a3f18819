title: GitLab project access tokens
help: >-
  Each token has a bot user of its own. It expires as the last day of its lifetime begins, in UTC, so leave a day to spare.
  For your own GitLab, set the address, such as https://gitlab.example.com.
rights: >-
  A personal access token with the scope api, of a maintainer or owner of the project whose role is at least access_level.
  A project's own token cannot make tokens.
tested: spec
source: GitLab's Go SDK, gitlab.com/gitlab-org/api/client-go v1.46.0
address: https://gitlab.com
inputs:
  token: {secret: true, type: string, help: A personal access token.}
  project: {type: string, help: "The project's path, such as shop/web, or its id."}
  scopes: {type: list, help: "What each token may do, such as read_repository."}
  access_level: {type: integer, help: "Each token's role: 10 for guest, 20 reporter, 30 developer, 40 maintainer or 50 owner."}
  lifetime: {type: string, default: 180d, help: How long a token lasts. It must outlast the next rotation and its grace.}
headers: {Private-Token: "${token}"}
lifetime: ${lifetime}
create:
  method: POST
  path: /api/v4/projects/${project|url}/access_tokens
  body: {name: "${key_name}", scopes: "${scopes}", access_level: "${access_level}", expires_at: "${expires_on}"}
  value: $.token
  handle: $.id
# GitLab notes a use every ten minutes.
list:
  path: /api/v4/projects/${project|url}/access_tokens?state=active&per_page=100&page=1
  page_param: page
  items: $
  name: $.name
  handle: $.id
  last_used: $.last_used_at
  last_used_lag: 25m
# A token of any scope may ask about itself.
verify: {path: /api/v4/personal_access_tokens/self, headers: {Private-Token: "${value}"}}
revoke: {method: DELETE, path: "/api/v4/projects/${project|url}/access_tokens/${handle|url}"}
