AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Keyturn rotates secrets on a schedule.

# No resource has a name that another stack would have, so that two stacks can share an account.
# docs/deploy.md explains the parameters. None of them is a credential.

Parameters:
  # What Keyturn may touch: nothing, unless it is named here.
  SecretsManagerPrefix:
    Type: String
    Default: ""
    AllowedPattern: "([A-Za-z0-9/_+=.@-]+(,[A-Za-z0-9/_+=.@-]+)*)?" # an empty member would match every secret
    ConstraintDescription: must be the starts of Secrets Manager names, such as shop/,billing/, with no wildcard or space
    Description: Keyturn may read and write the Secrets Manager secrets whose names begin with one of these, such as shop/,billing/
  SsmPrefix:
    Type: String
    Default: ""
    AllowedPattern: "(/[A-Za-z0-9/_.-]*(,/[A-Za-z0-9/_.-]*)*)?"
    ConstraintDescription: must be the starts of parameters' names, such as /shop/,/billing/, with no wildcard or space
    Description: Keyturn may read and write the Parameter Store parameters whose names begin with one of these, such as /shop/,/billing/
  IamUserArns:
    Type: CommaDelimitedList
    Default: ""
    Description: The IAM users whose access keys Keyturn may rotate
  RoleArns:
    Type: CommaDelimitedList
    Default: ""
    Description: The roles that Keyturn may assume, for stores and IAM users in other accounts
  StoreKeyArns:
    Type: CommaDelimitedList
    Default: ""
    Description: KMS keys of your own that Keyturn may use through Secrets Manager and Parameter Store
  IdentityAudiences:
    Type: CommaDelimitedList
    Default: ""
    Description: The audiences for which Keyturn may get a token of its own role, such as api://AzureADTokenExchange for Azure Key Vault

  # Who may reach Keyturn and its keys.
  UnsealPrincipalArns:
    Type: CommaDelimitedList
    Default: ""
    AllowedPattern: "(arn:[a-z-]+:iam::[0-9]{12}:(root|(role|user)/.+))?"
    ConstraintDescription: must be ARNs of IAM roles or users, such as arn:aws:iam::111122223333:role/backup, and not of sessions
    Description: The roles and users that may use the sealing key beside the functions, to back up and to restore
  AllowedSourceRanges:
    Type: CommaDelimitedList
    Default: ""
    AllowedPattern: "(((25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])[.]){3}(25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])/(3[0-2]|[12]?[0-9])|[0-9A-Fa-f]*:[0-9A-Fa-f:]+/(12[0-8]|1[01][0-9]|[1-9]?[0-9]))?"
    ConstraintDescription: must be address ranges, such as 203.0.113.0/24,198.51.100.7/32
    Description: The address ranges from which the API takes requests. With none, it takes them from anywhere
  PermissionsBoundaryArn:
    Type: String
    Default: ""
    AllowedPattern: "(arn:[a-z-]+:iam::([0-9]{12}|aws):policy/.+)?"
    ConstraintDescription: must be the ARN of an IAM policy
    Description: The permissions boundary of every role that the stack makes
  UpgradeKeyArns:
    Type: CommaDelimitedList
    Default: ""
    Description: Leave this to make deploy. It holds the stack's two keys during the update that first gives them key policies

  # Where it runs, and how fast.
  SubnetIds:
    Type: CommaDelimitedList
    Default: ""
    Description: Private subnets for the API and the rotator, with a route to AWS's services
  SecurityGroupIds:
    Type: CommaDelimitedList
    Default: ""
    Description: The security groups that go with SubnetIds
  EgressAllow:
    Type: String
    Default: ""
    Description: The private address ranges that Keyturn may call, such as 10.0.0.0/16
  Proxy:
    Type: String
    Default: ""
    AllowedPattern: "((https?|socks5)://[A-Za-z0-9._-]+:[0-9]+)?"
    ConstraintDescription: must be a URL such as http://proxy.internal:3128, with no user or password
    Description: The proxy through which the API and the rotator make every call, those to AWS included
  NoProxy:
    Type: String
    Default: ""
    Description: The domains and address ranges that are reached without Proxy, such as amazonaws.com,10.0.0.0/16
  ProxyNames:
    Type: String
    Default: ""
    Description: The domains that Proxy is trusted to resolve, such as vault.azure.net. For any other it is given an address
  CaLayerArn:
    Type: String
    Default: ""
    Description: A Lambda layer that holds CaFile
  CaFile:
    Type: String
    Default: ""
    Description: A file of further root certificates, such as /opt/ca.pem
  TickMinutes:
    Type: Number
    Default: 1
    AllowedValues: [1, 2, 3, 5]
    Description: How often the scheduler looks for work
  RotatorConcurrency:
    Type: Number
    Default: 5
    MinValue: 2
    MaxValue: 1000
    Description: The most rotators at once. Each works on up to ten secrets
  EventConcurrency:
    Type: Number
    Default: 2
    MinValue: 2
    MaxValue: 1000
    Description: The most rotators that deliver events at once, beside those of RotatorConcurrency
  ApiMemory:
    Type: Number
    Default: 512
    MinValue: 128
    MaxValue: 10240
    Description: The API's memory in MB, which also sets its share of a core
  RotatorMemory:
    Type: Number
    Default: 1024
    MinValue: 128
    MaxValue: 10240
    Description: The rotator's memory in MB. 1769 is a whole core, which a batch of large RSA keys can use
  ApiReservedConcurrency:
    Type: String
    Default: ""
    AllowedPattern: "([1-9][0-9]*)?"
    ConstraintDescription: must be a number above 0, or empty
    Description: The part of the account's Lambda quota that is kept for the API, and the most that it uses
  RotatorReservedConcurrency:
    Type: String
    Default: ""
    AllowedPattern: "([1-9][0-9]*)?"
    ConstraintDescription: must be a number above 0, or empty
    Description: The same for the rotator. At least RotatorConcurrency plus EventConcurrency
  SchedulerReservedConcurrency:
    Type: String
    Default: ""
    AllowedPattern: "([1-9][0-9]*)?"
    ConstraintDescription: must be a number above 0, or empty
    Description: The same for the scheduler, which needs 2
  ApiRateLimit:
    Type: Number
    Default: 100
    MinValue: 1
    Description: Requests a second, and in a burst, past which the API answers 429

  # Who it is to adapters, and who else decides.
  IssuerUrl:
    Type: String
    Default: ""
    AllowedPattern: "(https://.*[^/])?"
    ConstraintDescription: must be an https URL with no slash at its end
    Description: The public URL, if you put a domain of your own before the API
  SigningKeyArns:
    Type: CommaDelimitedList
    Default: ""
    Description: Further RSA keys in KMS that POST /v1/signing-keys/rotate may name
  PdpUrl:
    Type: String
    Default: ""
    Description: An AuthZEN policy decision point, which must also allow each request
  PdpTokenSecretArn:
    Type: String
    Default: ""
    AllowedPattern: "(arn:[a-z-]+:secretsmanager:[^*?]+)?"
    Description: The Secrets Manager secret that holds the bearer token for PdpUrl
  ExecutionTokenSecretArn:
    Type: String
    Default: ""
    AllowedPattern: "(arn:[a-z-]+:secretsmanager:[^*?]+)?"
    Description: The Secrets Manager secret that holds a bearer token for POST /api/secrets/rotate alone

  # Whom it tells, and what it keeps.
  AlarmTopicArn:
    Type: String
    Default: ""
    Description: The SNS topic that hears when an alarm goes off, and when it ends
  OutboxAlarmDepth:
    Type: Number
    Default: 100
    MinValue: 1
    Description: How many undelivered events set off OutboxAlarm, once they have stood for 15 minutes
  EventBusArn:
    Type: String
    Default: ""
    AllowedPattern: "(arn:[a-z-]+:events:[^*?]+)?"
    Description: The EventBridge bus that gets every event
  KafkaBrokers:
    Type: String
    Default: ""
    Description: The brokers that get every audit record, as host:port with commas
  KafkaTopic:
    Type: String
    Default: keyturn.audit
    Description: The topic, which must exist
  KafkaTls:
    Type: String
    Default: "true"
    AllowedValues: ["true", "false"]
    Description: Whether the brokers speak TLS
  KafkaSasl:
    Type: String
    Default: ""
    AllowedValues: ["", plain, scram-sha-256, scram-sha-512]
    Description: How to log in, with KafkaSecretArn
  KafkaSecretArn:
    Type: String
    Default: ""
    AllowedPattern: "(arn:[a-z-]+:secretsmanager:[^*?]+)?"
    Description: The Secrets Manager secret that holds the brokers' username and password, as JSON
  Retention:
    Type: String
    Default: 400d
    AllowedPattern: "[1-9][0-9]{0,3}[smhdw]"
    ConstraintDescription: must be a duration such as 90d
    Description: How long the audit trail, the rotation history and the delivery logs are kept
  LogRetentionDays:
    Type: Number
    Default: 30
    AllowedValues: [1, 3, 5, 7, 14, 30, 60, 90, 120, 150, 180, 365, 400, 545, 731, 1096, 1827, 2192, 2557, 2922, 3288, 3653]
    Description: How long CloudWatch keeps the logs

# These mistakes would otherwise show only late in a deployment, or as a rotator that cannot start.
Rules:
  KafkaLoginIsWhole:
    Assertions:
      - Assert: !Or
          - !And [!Equals [!Ref KafkaSasl, ""], !Equals [!Ref KafkaSecretArn, ""]]
          - !And [!Not [!Equals [!Ref KafkaSasl, ""]], !Not [!Equals [!Ref KafkaSecretArn, ""]]]
        AssertDescription: KafkaSasl and KafkaSecretArn go together
  SubnetsHaveSecurityGroups:
    Assertions:
      - Assert: !Or
          - Fn::EachMemberEquals: [!Ref SubnetIds, ""]
          - !Not [{Fn::EachMemberEquals: [!Ref SecurityGroupIds, ""]}]
        AssertDescription: SubnetIds needs SecurityGroupIds

Conditions:
  HasSecretsManager: !Not [!Equals [!Ref SecretsManagerPrefix, ""]]
  HasSsm: !Not [!Equals [!Ref SsmPrefix, ""]]
  HasIamUsers: !Not [!Equals [!Join ["", !Ref IamUserArns], ""]]
  HasRoles: !Not [!Equals [!Join ["", !Ref RoleArns], ""]]
  HasStoreKeys: !Not [!Equals [!Join ["", !Ref StoreKeyArns], ""]]
  HasAudiences: !Not [!Equals [!Join ["", !Ref IdentityAudiences], ""]]
  HasUnsealers: !Not [!Equals [!Join ["", !Ref UnsealPrincipalArns], ""]]
  HasBoundary: !Not [!Equals [!Ref PermissionsBoundaryArn, ""]]
  IsUpgrade: !Not [!Equals [!Join ["", !Ref UpgradeKeyArns], ""]]
  ReservesApi: !Not [!Equals [!Ref ApiReservedConcurrency, ""]]
  ReservesRotator: !Not [!Equals [!Ref RotatorReservedConcurrency, ""]]
  ReservesScheduler: !Not [!Equals [!Ref SchedulerReservedConcurrency, ""]]
  HasVpc: !Not [!Equals [!Join ["", !Ref SubnetIds], ""]]
  HasCaLayer: !Not [!Equals [!Ref CaLayerArn, ""]]
  HasIssuer: !Not [!Equals [!Ref IssuerUrl, ""]]
  HasSigningKeys: !Not [!Equals [!Join ["", !Ref SigningKeyArns], ""]]
  HasPdpToken: !Not [!Equals [!Ref PdpTokenSecretArn, ""]]
  HasExecutionToken: !Not [!Equals [!Ref ExecutionTokenSecretArn, ""]]
  HasAlarmTopic: !Not [!Equals [!Ref AlarmTopicArn, ""]]
  HasEventBus: !Not [!Equals [!Ref EventBusArn, ""]]
  HasKafkaSecret: !Not [!Equals [!Ref KafkaSecretArn, ""]]

Globals:
  Function:
    CodeUri: functions # sam build runs the Makefile there, from the top folder
    Runtime: provided.al2023
    Architectures: [arm64]
    Handler: bootstrap
    Environment:
      Variables:
        KEYTURN_STACK: !Ref AWS::StackName
        KEYTURN_TABLE: !Ref Table
        KEYTURN_EVENT_QUEUE_URL: !Ref EventQueue

Resources:
  # ---- State ----

  # The table holds every sealed value, and only the key opens them. Both outlive the stack.
  Table:
    Type: AWS::DynamoDB::Table
    DeletionPolicy: Retain # also if a first deployment fails, whose rollback could not delete it
    UpdateReplacePolicy: Retain
    Properties:
      DeletionProtectionEnabled: true
      BillingMode: PAY_PER_REQUEST
      PointInTimeRecoverySpecification: {PointInTimeRecoveryEnabled: true}
      AttributeDefinitions:
        - {AttributeName: pk, AttributeType: S}
        - {AttributeName: sk, AttributeType: S}
        - {AttributeName: due_shard, AttributeType: S}
        - {AttributeName: due_at, AttributeType: "N"}
      KeySchema:
        - {AttributeName: pk, KeyType: HASH}
        - {AttributeName: sk, KeyType: RANGE}
      GlobalSecondaryIndexes:
        - IndexName: due
          KeySchema:
            - {AttributeName: due_shard, KeyType: HASH}
            - {AttributeName: due_at, KeyType: RANGE}
          Projection:
            ProjectionType: INCLUDE
            NonKeyAttributes: [lane]

  SealingKey:
    Type: AWS::KMS::Key
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: !Sub Seals the values of the Keyturn stack ${AWS::StackName}
      EnableKeyRotation: true
      # The denial also overrides grants. It names no action that manages the key, so no value of
      # the parameter can lock the account out, and a role that it names need not exist.
      KeyPolicy:
        Version: "2012-10-17"
        Statement:
          - Sid: TheAccountManagesTheKey
            Effect: Allow
            Principal: {AWS: !Sub "arn:${AWS::Partition}:iam::${AWS::AccountId}:root"}
            Action: kms:*
            Resource: "*"
          - Sid: OnlyTheseSealAndUnseal
            Effect: Deny
            Principal: "*"
            Action: [kms:Decrypt, kms:Encrypt, kms:GenerateDataKey*, kms:ReEncrypt*]
            Resource: "*"
            Condition:
              ArnNotLike:
                aws:PrincipalArn: !If
                  - HasUnsealers
                  - !Split [",", !Join [",", [!GetAtt ApiRole.Arn, !GetAtt RotatorRole.Arn, !Join [",", !Ref UnsealPrincipalArns]]]]
                  - [!GetAtt ApiRole.Arn, !GetAtt RotatorRole.Arn]

  SigningKey:
    Type: AWS::KMS::Key
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: !Sub Signs the calls that the Keyturn stack ${AWS::StackName} makes to adapters
      KeySpec: RSA_2048
      KeyUsage: SIGN_VERIFY
      KeyPolicy:
        Version: "2012-10-17"
        Statement:
          - Sid: TheAccountManagesTheKey
            Effect: Allow
            Principal: {AWS: !Sub "arn:${AWS::Partition}:iam::${AWS::AccountId}:root"}
            Action: kms:*
            Resource: "*"
          - Sid: OnlyTheFunctionsSign
            Effect: Deny
            Principal: "*"
            Action: kms:Sign
            Resource: "*"
            Condition: {ArnNotLike: {aws:PrincipalArn: [!GetAtt ApiRole.Arn, !GetAtt RotatorRole.Arn]}}

  Queue:
    Type: AWS::SQS::Queue
    Properties:
      SqsManagedSseEnabled: true
      VisibilityTimeout: 1080 # six times the rotator's time-out, as Lambda advises
      RedrivePolicy:
        deadLetterTargetArn: !GetAtt DeadLetters.Arn
        maxReceiveCount: 5

  # Deliveries have their own queue and rotators, so a receiver that hangs delays no rotation.
  EventQueue:
    Type: AWS::SQS::Queue
    Properties:
      SqsManagedSseEnabled: true
      VisibilityTimeout: 1080
      RedrivePolicy:
        deadLetterTargetArn: !GetAtt DeadLetters.Arn
        maxReceiveCount: 5

  DeadLetters:
    Type: AWS::SQS::Queue
    Properties:
      SqsManagedSseEnabled: true
      MessageRetentionPeriod: 1209600 # 14 days

  AdminToken:
    Type: AWS::SecretsManager::Secret
    Properties:
      Description: !Sub The operator's token for the Keyturn stack ${AWS::StackName}
      GenerateSecretString:
        PasswordLength: 48
        ExcludePunctuation: true

  # ---- Functions ----

  HttpApi:
    Type: AWS::Serverless::HttpApi
    Properties:
      DefaultRouteSettings:
        ThrottlingRateLimit: !Ref ApiRateLimit
        ThrottlingBurstLimit: !Ref ApiRateLimit
      AccessLogSettings:
        DestinationArn: !GetAtt AccessLogs.Arn
        Format: >-
          {"time":"$context.requestTime","id":"$context.requestId","ip":"$context.identity.sourceIp",
          "method":"$context.httpMethod","path":"$context.path","status":"$context.status",
          "ms":"$context.responseLatency","error":"$context.integrationErrorMessage"}

  ApiFunction:
    Type: AWS::Serverless::Function
    DependsOn: KeyUsePolicy
    Metadata: {BuildMethod: makefile, WorkingDirectory: .}
    Properties:
      Description: Serves Keyturn's HTTP API
      Timeout: 29 # API Gateway waits for 30 seconds
      MemorySize: !Ref ApiMemory
      ReservedConcurrentExecutions: !If [ReservesApi, !Ref ApiReservedConcurrency, !Ref AWS::NoValue]
      Role: !GetAtt ApiRole.Arn
      LoggingConfig: {LogGroup: !Ref ApiLogs}
      VpcConfig: !If [HasVpc, {SubnetIds: !Ref SubnetIds, SecurityGroupIds: !Ref SecurityGroupIds}, !Ref AWS::NoValue]
      Layers: [!If [HasCaLayer, !Ref CaLayerArn, !Ref AWS::NoValue]]
      Environment:
        Variables:
          KEYTURN_QUEUE_URL: !Ref Queue
          KEYTURN_KMS_KEY: !GetAtt SealingKey.Arn
          KEYTURN_SIGNING_KEY: !GetAtt SigningKey.Arn
          KEYTURN_ISSUER: !Ref IssuerUrl # the API's own URL here would be a cycle, so each request supplies it
          KEYTURN_RETENTION: !Ref Retention
          KEYTURN_EGRESS_ALLOW: !Ref EgressAllow
          KEYTURN_PROXY: !Ref Proxy
          KEYTURN_NO_PROXY: !Ref NoProxy
          KEYTURN_PROXY_NAMES: !Ref ProxyNames
          HTTPS_PROXY: !Ref Proxy # the AWS SDK reads these two
          NO_PROXY: !Ref NoProxy
          KEYTURN_CA_FILE: !Ref CaFile
          KEYTURN_EVENT_BUS: !Ref EventBusArn # it fills the outbox for these two, and the rotator sends
          KEYTURN_KAFKA_BROKERS: !Ref KafkaBrokers
          KEYTURN_ALLOWED_SOURCES: !Join [",", !Ref AllowedSourceRanges] # an HTTP API has no resource policy
          KEYTURN_PDP_URL: !Ref PdpUrl
          KEYTURN_ADMIN_TOKEN_SECRET: !Ref AdminToken
          KEYTURN_PDP_TOKEN_SECRET: !Ref PdpTokenSecretArn
          INTERNAL_EXECUTION_TOKEN_SECRET: !Ref ExecutionTokenSecretArn
      Events:
        AnyRequest:
          Type: HttpApi # with no path, the catch-all route
          Properties:
            ApiId: !Ref HttpApi
            PayloadFormatVersion: "2.0"

  SchedulerFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile, WorkingDirectory: .}
    Properties:
      Description: Queues the items that are due
      Timeout: 55 # ends before the next tick
      MemorySize: 256
      ReservedConcurrentExecutions: !If [ReservesScheduler, !Ref SchedulerReservedConcurrency, !Ref AWS::NoValue]
      Role: !GetAtt SchedulerRole.Arn
      LoggingConfig: {LogGroup: !Ref SchedulerLogs}
      EventInvokeConfig: {MaximumRetryAttempts: 0, MaximumEventAgeInSeconds: 60} # the next tick is the retry
      Environment:
        Variables:
          KEYTURN_QUEUE_URL: !Ref Queue
      Events:
        Tick:
          Type: ScheduleV2
          Properties:
            ScheduleExpression: !Sub cron(0/${TickMinutes} * * * ? *)
            RetryPolicy: {MaximumRetryAttempts: 0, MaximumEventAgeInSeconds: 60}
            OmitName: true # or SAM gives every stack's schedule the same name
            PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]

  RotatorFunction:
    Type: AWS::Serverless::Function
    DependsOn: KeyUsePolicy
    Metadata: {BuildMethod: makefile, WorkingDirectory: .}
    Properties:
      Description: Does what is due on the items that the queue names
      Timeout: 180
      MemorySize: !Ref RotatorMemory
      ReservedConcurrentExecutions: !If [ReservesRotator, !Ref RotatorReservedConcurrency, !Ref AWS::NoValue]
      Role: !GetAtt RotatorRole.Arn
      LoggingConfig: {LogGroup: !Ref RotatorLogs}
      VpcConfig: !If [HasVpc, {SubnetIds: !Ref SubnetIds, SecurityGroupIds: !Ref SecurityGroupIds}, !Ref AWS::NoValue]
      Layers: [!If [HasCaLayer, !Ref CaLayerArn, !Ref AWS::NoValue]]
      Environment:
        Variables:
          KEYTURN_KMS_KEY: !GetAtt SealingKey.Arn
          KEYTURN_SIGNING_KEY: !GetAtt SigningKey.Arn
          KEYTURN_ISSUER: !If [HasIssuer, !Ref IssuerUrl, !GetAtt HttpApi.ApiEndpoint]
          KEYTURN_RETENTION: !Ref Retention
          KEYTURN_EGRESS_ALLOW: !Ref EgressAllow
          KEYTURN_PROXY: !Ref Proxy
          KEYTURN_NO_PROXY: !Ref NoProxy
          KEYTURN_PROXY_NAMES: !Ref ProxyNames
          HTTPS_PROXY: !Ref Proxy # the AWS SDK reads these two
          NO_PROXY: !Ref NoProxy
          KEYTURN_CA_FILE: !Ref CaFile
          KEYTURN_EVENT_BUS: !Ref EventBusArn
          KEYTURN_KAFKA_BROKERS: !Ref KafkaBrokers
          KEYTURN_KAFKA_TOPIC: !Ref KafkaTopic
          KEYTURN_KAFKA_TLS: !Ref KafkaTls
          KEYTURN_KAFKA_SASL: !Ref KafkaSasl
          KEYTURN_KAFKA_SECRET: !Ref KafkaSecretArn
      Events:
        Jobs:
          Type: SQS
          Properties:
            Queue: !GetAtt Queue.Arn
            BatchSize: 10
            FunctionResponseTypes: [ReportBatchItemFailures]
            ScalingConfig: {MaximumConcurrency: !Ref RotatorConcurrency}
        Deliveries:
          Type: SQS
          Properties:
            Queue: !GetAtt EventQueue.Arn
            BatchSize: 10
            FunctionResponseTypes: [ReportBatchItemFailures]
            ScalingConfig: {MaximumConcurrency: !Ref EventConcurrency}

  # ---- Roles ----
  # They are written out because the ones that SAM makes may use any queue and any log group.

  # The API and the rotator run the same engine, so they share what it needs.
  EnginePolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action: [dynamodb:GetItem, dynamodb:PutItem, dynamodb:DeleteItem, dynamodb:ConditionCheckItem, dynamodb:Query]
            Resource: !GetAtt Table.Arn
          - {Effect: Allow, Action: sqs:SendMessage, Resource: !GetAtt EventQueue.Arn}
          # In the first release this policy gave the keys. CloudFormation updates it before
          # it makes KeyUsePolicy, and without this no value could be read in between.
          - !If
            - IsUpgrade
            - {Effect: Allow, Action: [kms:GenerateDataKey, kms:Decrypt, kms:Sign, kms:GetPublicKey], Resource: !Ref UpgradeKeyArns}
            - !Ref AWS::NoValue
          - !If
            - HasSigningKeys
            - {Effect: Allow, Action: kms:Sign, Resource: !Ref SigningKeyArns}
            - !Ref AWS::NoValue
          - !If
            - HasSecretsManager
            - Effect: Allow
              Action:
                - secretsmanager:CreateSecret
                - secretsmanager:DescribeSecret
                - secretsmanager:GetSecretValue
                - secretsmanager:PutSecretValue
                - secretsmanager:UpdateSecretVersionStage
              # One ARN for each prefix, in any region, because a connection may name one. Join's
              # delimiter must be a constant, so the condition keeps the later ARNs to this account.
              Resource: !Split
                - ","
                - !Sub
                  - arn:${AWS::Partition}:secretsmanager:*:${AWS::AccountId}:secret:${Prefixes}*
                  - Prefixes: !Join ["*,arn:*:secretsmanager:*:*:secret:", !Split [",", !Ref SecretsManagerPrefix]]
              Condition: {StringEqualsIfExists: {aws:ResourceAccount: !Ref AWS::AccountId}}
            - !Ref AWS::NoValue
          # No prefix reaches the first token. The API must read it, but a store
          # describes a secret before it reads one, and so stops here.
          - Effect: Deny
            NotAction: secretsmanager:GetSecretValue
            Resource: !Ref AdminToken
          - !If
            - HasSsm
            - Effect: Allow
              Action: [ssm:GetParameter, ssm:PutParameter]
              Resource: !Split
                - ","
                - !Sub
                  - arn:${AWS::Partition}:ssm:*:${AWS::AccountId}:parameter${Prefixes}*
                  - Prefixes: !Join ["*,arn:*:ssm:*:*:parameter", !Split [",", !Ref SsmPrefix]]
              Condition: {StringEqualsIfExists: {aws:ResourceAccount: !Ref AWS::AccountId}}
            - !Ref AWS::NoValue
          - !If
            - HasSsm
            - {Effect: Allow, Action: ssm:DescribeParameters, Resource: "*"} # it takes no resource
            - !Ref AWS::NoValue
          - !If
            - HasStoreKeys
            - Effect: Allow
              Action: [kms:Encrypt, kms:Decrypt, kms:GenerateDataKey]
              Resource: !Ref StoreKeyArns
              Condition: {StringLike: {kms:ViaService: [secretsmanager.*.amazonaws.com, ssm.*.amazonaws.com]}}
            - !Ref AWS::NoValue
          - !If
            - HasIamUsers
            - Effect: Allow # POST /v1/check tries all of these
              Action: [iam:ListAccessKeys, iam:UpdateAccessKey, iam:DeleteAccessKey, iam:GetAccessKeyLastUsed]
              Resource: !Ref IamUserArns
            - !Ref AWS::NoValue
          - !If
            - HasRoles
            - {Effect: Allow, Action: sts:AssumeRole, Resource: !Ref RoleArns}
            - !Ref AWS::NoValue
          - !If
            - HasAudiences
            - Effect: Allow
              Action: sts:GetWebIdentityToken
              Resource: "*"
              Condition:
                ForAllValues:StringEquals: {sts:IdentityTokenAudience: !Ref IdentityAudiences}
                NumericLessThanEquals: {sts:DurationSeconds: 300}
            - !Ref AWS::NoValue

  # The keys' policies name the roles, so the roles cannot name the keys: that would be a cycle.
  KeyUsePolicy:
    Type: AWS::IAM::Policy
    Properties:
      PolicyName: keys
      Roles: [!Ref ApiRole, !Ref RotatorRole]
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - {Effect: Allow, Action: [kms:GenerateDataKey, kms:Decrypt], Resource: !GetAtt SealingKey.Arn}
          - {Effect: Allow, Action: [kms:Sign, kms:GetPublicKey], Resource: !GetAtt SigningKey.Arn}

  ApiRole:
    Type: AWS::IAM::Role
    Properties:
      PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Action: sts:AssumeRole, Principal: {Service: lambda.amazonaws.com}}]
      ManagedPolicyArns:
        - !Ref EnginePolicy
        - !If [HasVpc, !Sub "arn:${AWS::Partition}:iam::aws:policy/service-role/AWSLambdaVPCAccessExecutionRole", !Ref AWS::NoValue]
      Policies:
        - PolicyName: api
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - {Effect: Allow, Action: [logs:CreateLogStream, logs:PutLogEvents], Resource: !GetAtt ApiLogs.Arn}
              - {Effect: Allow, Action: sqs:SendMessage, Resource: !GetAtt Queue.Arn}
              - Effect: Allow
                Action: secretsmanager:GetSecretValue
                Resource:
                  - !Ref AdminToken
                  - !If [HasPdpToken, !Ref PdpTokenSecretArn, !Ref AWS::NoValue]
                  - !If [HasExecutionToken, !Ref ExecutionTokenSecretArn, !Ref AWS::NoValue]
              - !If
                - HasSecretsManager
                - {Effect: Allow, Action: secretsmanager:ListSecrets, Resource: "*"} # it takes no resource
                - !Ref AWS::NoValue
              - !If
                - HasSigningKeys
                - {Effect: Allow, Action: kms:GetPublicKey, Resource: !Ref SigningKeyArns}
                - !Ref AWS::NoValue

  # It has no key, so it can decrypt nothing, and it can change nothing in the table.
  SchedulerRole:
    Type: AWS::IAM::Role
    Properties:
      PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Action: sts:AssumeRole, Principal: {Service: lambda.amazonaws.com}}]
      Policies:
        - PolicyName: scheduler
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - {Effect: Allow, Action: [logs:CreateLogStream, logs:PutLogEvents], Resource: !GetAtt SchedulerLogs.Arn}
              - {Effect: Allow, Action: dynamodb:Query, Resource: [!GetAtt Table.Arn, !Sub "${Table.Arn}/index/due"]}
              - {Effect: Allow, Action: [sqs:SendMessage, sqs:GetQueueAttributes], Resource: [!GetAtt Queue.Arn, !GetAtt EventQueue.Arn]}

  RotatorRole:
    Type: AWS::IAM::Role
    Properties:
      PermissionsBoundary: !If [HasBoundary, !Ref PermissionsBoundaryArn, !Ref AWS::NoValue]
      AssumeRolePolicyDocument:
        Version: "2012-10-17"
        Statement: [{Effect: Allow, Action: sts:AssumeRole, Principal: {Service: lambda.amazonaws.com}}]
      ManagedPolicyArns:
        - !Ref EnginePolicy
        - !If [HasVpc, !Sub "arn:${AWS::Partition}:iam::aws:policy/service-role/AWSLambdaVPCAccessExecutionRole", !Ref AWS::NoValue]
      Policies:
        - PolicyName: rotator
          PolicyDocument:
            Version: "2012-10-17"
            Statement:
              - {Effect: Allow, Action: [logs:CreateLogStream, logs:PutLogEvents], Resource: !GetAtt RotatorLogs.Arn}
              - {Effect: Allow, Action: [sqs:ReceiveMessage, sqs:DeleteMessage, sqs:GetQueueAttributes], Resource: [!GetAtt Queue.Arn, !GetAtt EventQueue.Arn]}
              - {Effect: Deny, Action: secretsmanager:GetSecretValue, Resource: !Ref AdminToken}
              - !If
                - HasIamUsers
                - {Effect: Allow, Action: iam:CreateAccessKey, Resource: !Ref IamUserArns}
                - !Ref AWS::NoValue
              - !If
                - HasEventBus
                - {Effect: Allow, Action: events:PutEvents, Resource: !Ref EventBusArn}
                - !Ref AWS::NoValue
              - !If
                - HasKafkaSecret
                - {Effect: Allow, Action: secretsmanager:GetSecretValue, Resource: !Ref KafkaSecretArn}
                - !Ref AWS::NoValue

  # ---- Logs and alarms ----
  # docs/operations.md says what to do about each alarm.

  # Under any other prefix, each API's group takes room in one account-wide policy, which fills up.
  AccessLogs:
    Type: AWS::Logs::LogGroup
    UpdateReplacePolicy: Retain # the first release's group had another name, and keeps its records
    DeletionPolicy: Delete
    Properties:
      LogGroupName: !Sub /aws/vendedlogs/keyturn/${AWS::StackName}
      RetentionInDays: !Ref LogRetentionDays

  ApiLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  SchedulerLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  RotatorLogs:
    Type: AWS::Logs::LogGroup
    Properties: {RetentionInDays: !Ref LogRetentionDays}

  SilentSchedulerAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: No tick has succeeded for 15 minutes, so nothing is being rotated. Read the scheduler's log.
      Namespace: Keyturn
      MetricName: OverdueSecrets # each tick that succeeds reports it
      Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}]
      Statistic: SampleCount
      Period: 300
      EvaluationPeriods: 3
      ComparisonOperator: LessThanThreshold
      Threshold: 1
      TreatMissingData: breaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]
      OKActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]

  OverdueSecretsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A secret is over 15 minutes past its time. GET /v1/rotation/due lists them.
      Namespace: Keyturn
      MetricName: OverdueSecrets
      Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}]
      Statistic: Minimum
      Period: 300
      EvaluationPeriods: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: ignore
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]
      OKActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]

  FinalFailuresAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A rotation or a revocation has used up its attempts, and waits for a person. GET /v1/secrets?status=error lists them.
      Namespace: Keyturn
      MetricName: FinalFailures
      Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      # No OKActions: it ends by itself, whether or not anybody has looked.
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]

  DeadLettersAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The rotator failed five times on a message. Its work is still in the table. Read the rotator's log.
      Namespace: AWS/SQS
      MetricName: ApproximateNumberOfMessagesVisible
      Dimensions: [{Name: QueueName, Value: !GetAtt DeadLetters.QueueName}]
      Statistic: Maximum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: ignore # SQS stops reporting on a queue that is left alone
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]
      OKActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]

  StoresBehindAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A store lacks a secret's value, so its readers may hold one that no longer works. keyturn drift lists them.
      Namespace: Keyturn
      MetricName: StoresBehind
      Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}]
      Statistic: Minimum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: ignore
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]
      OKActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]

  BlockedSchedulesAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A secret will not rotate again until a person acts. GET /v1/secrets?status=error lists them.
      Namespace: Keyturn
      MetricName: BlockedSchedules
      Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}]
      Statistic: Minimum
      Period: 300
      EvaluationPeriods: 1
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: ignore
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]
      OKActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]

  OutboxAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Events have been piling up for 15 minutes. A webhook's receiver, the bus or Kafka is not taking them.
      Namespace: Keyturn
      MetricName: OutboxDepth
      Dimensions: [{Name: Stack, Value: !Ref AWS::StackName}]
      Statistic: Minimum
      Period: 300
      EvaluationPeriods: 3
      ComparisonOperator: GreaterThanOrEqualToThreshold
      Threshold: !Ref OutboxAlarmDepth
      TreatMissingData: ignore
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]
      OKActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]

  ApiErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: The API keeps answering 5xx, so applications may be unable to read their secrets. Read the access log.
      Namespace: AWS/ApiGateway
      MetricName: 5xx
      Dimensions: [{Name: ApiId, Value: !Ref HttpApi}]
      Statistic: Sum
      Period: 300
      EvaluationPeriods: 3
      DatapointsToAlarm: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]
      OKActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]

  FunctionErrorsAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: A function keeps crashing, timing out or failing to start. The dashboard shows which.
      Metrics:
        - {Id: total, Expression: SUM(METRICS())}
        - Id: api
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/Lambda, MetricName: Errors, Dimensions: [{Name: FunctionName, Value: !Ref ApiFunction}]}}
        - Id: scheduler
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/Lambda, MetricName: Errors, Dimensions: [{Name: FunctionName, Value: !Ref SchedulerFunction}]}}
        - Id: rotator
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/Lambda, MetricName: Errors, Dimensions: [{Name: FunctionName, Value: !Ref RotatorFunction}]}}
      EvaluationPeriods: 3
      DatapointsToAlarm: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]
      OKActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]

  FunctionThrottlesAlarm:
    Type: AWS::CloudWatch::Alarm
    Properties:
      AlarmDescription: Lambda keeps refusing to run a function, for lack of concurrency. The dashboard shows which.
      Metrics:
        - {Id: total, Expression: SUM(METRICS())}
        - Id: api
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/Lambda, MetricName: Throttles, Dimensions: [{Name: FunctionName, Value: !Ref ApiFunction}]}}
        - Id: scheduler
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/Lambda, MetricName: Throttles, Dimensions: [{Name: FunctionName, Value: !Ref SchedulerFunction}]}}
        - Id: rotator
          ReturnData: false
          MetricStat: {Stat: Sum, Period: 300, Metric: {Namespace: AWS/Lambda, MetricName: Throttles, Dimensions: [{Name: FunctionName, Value: !Ref RotatorFunction}]}}
      EvaluationPeriods: 3
      DatapointsToAlarm: 2
      ComparisonOperator: GreaterThanThreshold
      Threshold: 0
      TreatMissingData: notBreaching
      AlarmActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]
      OKActions: !If [HasAlarmTopic, [!Ref AlarmTopicArn], !Ref AWS::NoValue]

  Dashboard:
    Type: AWS::CloudWatch::Dashboard
    Properties:
      DashboardBody: !Sub |
        {"widgets": [
          {"type": "alarm", "width": 24, "height": 4, "properties": {"title": "Alarms", "alarms": [
            "${SilentSchedulerAlarm.Arn}", "${OverdueSecretsAlarm.Arn}", "${FinalFailuresAlarm.Arn}", "${DeadLettersAlarm.Arn}",
            "${StoresBehindAlarm.Arn}", "${BlockedSchedulesAlarm.Arn}", "${OutboxAlarm.Arn}",
            "${ApiErrorsAlarm.Arn}", "${FunctionErrorsAlarm.Arn}", "${FunctionThrottlesAlarm.Arn}"]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {"title": "Rotations", "region": "${AWS::Region}", "stat": "Sum", "metrics": [
            ["Keyturn", "Rotations", "Stack", "${AWS::StackName}"],
            ["Keyturn", "Failures", "Stack", "${AWS::StackName}"],
            ["Keyturn", "StoreFailures", "Stack", "${AWS::StackName}"],
            ["Keyturn", "FinalFailures", "Stack", "${AWS::StackName}"]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {"title": "Seconds from due to rotated", "region": "${AWS::Region}", "stat": "p99", "metrics": [
            ["Keyturn", "LatenessSeconds", "Stack", "${AWS::StackName}"]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {"title": "Outstanding", "region": "${AWS::Region}", "stat": "Maximum", "metrics": [
            ["Keyturn", "OverdueSecrets", "Stack", "${AWS::StackName}"],
            ["Keyturn", "BlockedSchedules", "Stack", "${AWS::StackName}"],
            ["Keyturn", "StoresBehind", "Stack", "${AWS::StackName}"],
            ["Keyturn", "HeldRevocations", "Stack", "${AWS::StackName}"],
            ["Keyturn", "OutboxDepth", "Stack", "${AWS::StackName}"]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {"title": "Messages waiting", "region": "${AWS::Region}", "stat": "Maximum", "metrics": [
            ["AWS/SQS", "ApproximateNumberOfMessagesVisible", "QueueName", "${Queue.QueueName}", {"label": "Queue"}],
            ["AWS/SQS", "ApproximateNumberOfMessagesVisible", "QueueName", "${EventQueue.QueueName}", {"label": "Events"}],
            ["AWS/SQS", "ApproximateNumberOfMessagesVisible", "QueueName", "${DeadLetters.QueueName}", {"label": "Dead letters"}]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {"title": "API requests", "region": "${AWS::Region}", "stat": "Sum", "metrics": [
            ["AWS/ApiGateway", "Count", "ApiId", "${HttpApi}"],
            ["AWS/ApiGateway", "4xx", "ApiId", "${HttpApi}"],
            ["AWS/ApiGateway", "5xx", "ApiId", "${HttpApi}"]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {"title": "Function errors", "region": "${AWS::Region}", "stat": "Sum", "metrics": [
            ["AWS/Lambda", "Errors", "FunctionName", "${ApiFunction}", {"label": "API"}],
            ["AWS/Lambda", "Errors", "FunctionName", "${SchedulerFunction}", {"label": "Scheduler"}],
            ["AWS/Lambda", "Errors", "FunctionName", "${RotatorFunction}", {"label": "Rotator"}]]}},
          {"type": "metric", "width": 8, "height": 6, "properties": {"title": "Function throttles", "region": "${AWS::Region}", "stat": "Sum", "metrics": [
            ["AWS/Lambda", "Throttles", "FunctionName", "${ApiFunction}", {"label": "API"}],
            ["AWS/Lambda", "Throttles", "FunctionName", "${SchedulerFunction}", {"label": "Scheduler"}],
            ["AWS/Lambda", "Throttles", "FunctionName", "${RotatorFunction}", {"label": "Rotator"}]]}}
        ]}

Outputs:
  Address:
    Description: The value for KEYTURN_ADDR. The console is there too
    Value: !GetAtt HttpApi.ApiEndpoint
  AdminTokenSecret:
    Description: The Secrets Manager secret that holds the value for KEYTURN_TOKEN
    Value: !Ref AdminToken
  FirstRotation:
    Description: Run this in the repository to sign in, and to take a secret through a rotation
    Value: !Sub eval "$(make -s env STACK=${AWS::StackName} REGION=${AWS::Region})" && make smoke
  Issuer:
    Description: The iss that adapters should expect. Its keys are at /.well-known/jwks.json
    Value: !If [HasIssuer, !Ref IssuerUrl, !GetAtt HttpApi.ApiEndpoint]
  FunctionRoles:
    Description: The two roles that a role in RoleArns, or a store that Keyturn logs in to as itself, must trust
    Value: !Sub ${ApiRole.Arn},${RotatorRole.Arn}
  Dashboard:
    Description: The CloudWatch dashboard
    Value: !Sub https://console.aws.amazon.com/cloudwatch/home?region=${AWS::Region}#dashboards:name=${Dashboard}
  Table:
    Description: The table, which outlives the stack
    Value: !Ref Table
  Queue:
    Description: The rotator's queue
    Value: !Ref Queue
  EventQueue:
    Description: The rotator's queue of events to deliver
    Value: !Ref EventQueue
  DeadLetters:
    Description: The queue of the messages that failed five times
    Value: !Ref DeadLetters
  SealingKey:
    Description: The key without which the table cannot be read. It outlives the stack
    Value: !GetAtt SealingKey.Arn
  SigningKey:
    Description: The first key that signs calls to adapters. It outlives the stack
    Value: !GetAtt SigningKey.Arn
