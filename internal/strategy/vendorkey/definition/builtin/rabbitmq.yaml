title: RabbitMQ users
help: >-
  Each rotation makes a new user, and the value is an object with username and password. The address is that of the
  management plugin, such as https://rabbit.example.com:15671. Revoking a user closes its connections, and RabbitMQ does not
  tell when one was last used, so clients must read the secret again whenever they connect.
  The new user has no topic permissions and no limits, whatever the old one had.
rights: A user with the tag administrator. It needs no permission on any vhost.
tested: real
source: The HTTP API reference of RabbitMQ 3.10.8's management plugin
inputs:
  admin_username: {secret: true, type: string, help: The name of an administrator.}
  admin_password: {secret: true, type: string, help: That user's password.}
  vhost: {type: string, help: "The vhost that the users may connect to, such as /."}
  configure: {type: string, help: "A regular expression for the queues and exchanges that they may declare and delete. ^$ is none, and .* is all."}
  write: {type: string, help: The same for those that they may publish to.}
  read: {type: string, help: The same for those that they may consume from.}
  tags: {type: list, default: [], help: "Their tags, such as monitoring. A user that only sends and receives needs none."}
login: {basic: {username: "${admin_username}", password: "${admin_password}"}}
create:
  - method: PUT
    path: /api/users/${key_name|url}
    body: {password: "${password}", tags: "${tags}"}
    value: {username: "${key_name}", password: "${password}"}
    handle: ${key_name}
  - method: PUT
    path: /api/permissions/${vhost|url}/${key_name|url}
    body: {configure: "${configure}", write: "${write}", read: "${read}"}
# Without columns, the answer has each user's password hash.
list: {path: "/api/users?columns=name", items: $, name: $.name, handle: $.name}
# A user with no tag is turned away, but gets this reason only if the password is right.
verify:
  path: /api/whoami
  login: {basic: {username: "${value#username}", password: "${value#password}"}}
  ok_if: $[?$.reason == 'Not management user']
revoke: {method: DELETE, path: "/api/users/${handle|url}"}
