# A Pulumi ESC environment: keyturn apply -f esc.yaml --prefix shop/staging
values:
  region: eu-central-1
  replicas: 3
  mailer:
    fn::rotate::external:
      inputs:
        url: https://adapter.example.com/rotate
        request:
          service: mailer
      state:
        current:
          apiKey: example-first-key
  build:
    fn::open::external:
      url: https://adapter.example.com/open
      request:
        channel: stable
      secret: false
  smtp:
    user: shop
    password:
      fn::secret: example-password
  environmentVariables:
    REGION: ${region}
    MAILER_KEY: ${mailer.current.apiKey}
    SMTP_URL: smtp://${smtp.user}:${smtp.password}@localhost
