# yaml-language-server: $schema=keyturn.schema.json
# keyturn apply -f quickstart.yaml
version: 1

rotation_policies:
  monthly:
    interval: 30d
    grace_period: 24h
    auto_generate: true

secrets:
  shop/dev/SESSION_KEY:
    rotation_policy: monthly
  shop/dev/CSRF_KEY:
    rotation_policy: monthly
    strategy: {type: generate, format: hex32}
    metadata: {owner: web}
