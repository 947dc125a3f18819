title: Datadog API keys
help: >-
  Rotates an API key, with which agents send data, and not an application key.
  For another site, set the address, such as https://api.datadoghq.eu.
  Datadog does not say how late it reports a key's last use, so a use counts for a day.
rights: An application key with api_keys_read, api_keys_write and api_keys_delete.
tested: spec
source: Datadog API V1 and V2 Collections, in datadog-api-client-go v2.67.0
address: https://api.datadoghq.com
inputs:
  api_key: {secret: true, type: string, help: "Any API key of the organization. With {\"self\": true}, the secret's own."}
  application_key: {secret: true, type: string, help: An application key that may manage API keys.}
headers: {DD-API-KEY: "${api_key}", DD-APPLICATION-KEY: "${application_key}"}
create:
  method: POST
  path: /api/v2/api_keys
  body: {data: {type: api_keys, attributes: {name: "${key_name}"}}}
  value: $.data.attributes.key
  handle: $.data.id
list:
  path: /api/v2/api_keys?page[size]=100&page[number]=0
  page_param: page[number]
  items: $.data
  name: $.attributes.name
  handle: $.id
  last_used: $.attributes.date_last_used
  last_used_lag: 24h
verify: {path: /api/v1/validate, headers: {DD-API-KEY: "${value}"}, fails_if: "$[?$.valid == false]"}
revoke: {method: DELETE, path: "/api/v2/api_keys/${handle|url}"}
