AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: Keyturn rotates secrets on a schedule.

# No resource has a fixed name, so that two stacks can share an account.

Parameters:
  SecretsManagerPrefix:
    Type: String
    Default: ""
    AllowedPattern: "[A-Za-z0-9/_+=.@-]*"
    ConstraintDescription: must be the start of a Secrets Manager name, such as shop/, with no wildcard
    Description: >-
      Keyturn may read and write the Secrets Manager secrets whose names begin
      with this, such as shop/. Leave it empty to allow none.

Conditions:
  WritesSecretsManager: !Not [!Equals [!Ref SecretsManagerPrefix, ""]]

Globals:
  Function:
    CodeUri: functions # sam build runs the Makefile there, from the top folder
    Runtime: provided.al2023
    Architectures: [arm64]
    Handler: bootstrap
    MemorySize: 256
    Environment:
      Variables:
        KEYTURN_TABLE: !Ref Table

Resources:
  # The table holds every sealed value, and only the key opens them. Both outlive the stack.
  Table:
    Type: AWS::DynamoDB::Table
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      BillingMode: PAY_PER_REQUEST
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

  SigningKey:
    Type: AWS::KMS::Key
    DeletionPolicy: RetainExceptOnCreate
    UpdateReplacePolicy: Retain
    Properties:
      Description: !Sub Signs the calls that the Keyturn stack ${AWS::StackName} makes to adapters
      KeySpec: RSA_2048
      KeyUsage: SIGN_VERIFY

  Queue:
    Type: AWS::SQS::Queue
    Properties:
      SqsManagedSseEnabled: true
      VisibilityTimeout: 1080 # six times the rotator's time-out, as Lambda advises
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

  # The API and the rotator run the same engine, so they share what it needs.
  EnginePolicy:
    Type: AWS::IAM::ManagedPolicy
    Properties:
      PolicyDocument:
        Version: "2012-10-17"
        Statement:
          - Effect: Allow
            Action:
              - dynamodb:GetItem
              - dynamodb:PutItem
              - dynamodb:DeleteItem
              - dynamodb:ConditionCheckItem
              - dynamodb:Query
            Resource: !GetAtt Table.Arn
          - Effect: Allow
            Action: [kms:GenerateDataKey, kms:Decrypt]
            Resource: !GetAtt SealingKey.Arn
          - Effect: Allow
            Action: [kms:Sign, kms:GetPublicKey]
            Resource: !GetAtt SigningKey.Arn
          - !If
            - WritesSecretsManager
            - Effect: Allow
              Action:
                - secretsmanager:CreateSecret
                - secretsmanager:DescribeSecret
                - secretsmanager:GetSecretValue
                - secretsmanager:PutSecretValue
                - secretsmanager:UpdateSecretVersionStage
              # Any region, because a connection may name one.
              Resource: !Sub arn:${AWS::Partition}:secretsmanager:*:${AWS::AccountId}:secret:${SecretsManagerPrefix}*
            - !Ref AWS::NoValue

  ApiFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile, WorkingDirectory: .}
    Properties:
      Description: Serves Keyturn's HTTP API
      Timeout: 29 # API Gateway waits for 30 seconds
      Environment:
        Variables:
          KEYTURN_QUEUE_URL: !Ref Queue
          KEYTURN_KMS_KEY: !GetAtt SealingKey.Arn
          KEYTURN_SIGNING_KEY: !GetAtt SigningKey.Arn
          KEYTURN_ADMIN_TOKEN_SECRET: !Ref AdminToken
      Policies:
        - !Ref EnginePolicy
        - Statement:
            - Effect: Allow
              Action: dynamodb:Query
              Resource: !Sub ${Table.Arn}/index/due
            - Effect: Allow
              Action: sqs:SendMessage
              Resource: !GetAtt Queue.Arn
            - Effect: Allow
              Action: secretsmanager:GetSecretValue
              Resource: !Ref AdminToken
      Events:
        AnyRequest:
          Type: HttpApi # with no path, the catch-all route
          Properties:
            ApiId: !Ref HttpApi
            PayloadFormatVersion: "2.0"

  HttpApi:
    Type: AWS::Serverless::HttpApi

  SchedulerFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile, WorkingDirectory: .}
    Properties:
      Description: Queues the items that are due
      Timeout: 55 # ends before the next tick
      Environment:
        Variables:
          KEYTURN_QUEUE_URL: !Ref Queue
      Policies:
        - Statement:
            - Effect: Allow
              Action: dynamodb:Query
              Resource: [!GetAtt Table.Arn, !Sub "${Table.Arn}/index/due"]
            - Effect: Allow
              Action: sqs:SendMessage
              Resource: !GetAtt Queue.Arn
      Events:
        Tick:
          Type: ScheduleV2
          Properties:
            ScheduleExpression: rate(1 minute)
            OmitName: true # or SAM gives every stack's schedule the same name

  RotatorFunction:
    Type: AWS::Serverless::Function
    Metadata: {BuildMethod: makefile, WorkingDirectory: .}
    Properties:
      Description: Does what is due on the items that the queue names
      Timeout: 180
      Environment:
        Variables:
          KEYTURN_KMS_KEY: !GetAtt SealingKey.Arn
          KEYTURN_SIGNING_KEY: !GetAtt SigningKey.Arn
          KEYTURN_ISSUER: !GetAtt HttpApi.ApiEndpoint
      Policies:
        - !Ref EnginePolicy
      Events:
        Jobs:
          Type: SQS
          Properties:
            Queue: !GetAtt Queue.Arn
            BatchSize: 10
            FunctionResponseTypes: [ReportBatchItemFailures]

Outputs:
  Address:
    Description: The value for KEYTURN_ADDR
    Value: !GetAtt HttpApi.ApiEndpoint
  AdminTokenSecret:
    Description: The Secrets Manager secret that holds the value for KEYTURN_TOKEN
    Value: !Ref AdminToken
