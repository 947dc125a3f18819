AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: A JWT adapter for Keyturn

Parameters:
  Kind:
    Type: String
    AllowedValues: [rotator, provider]
  Issuer:
    Type: String
    Description: Keyturn's public URL
    AllowedPattern: https://.+
  Org:
    Type: String
    Description: The tenant that may call
    Default: default
  Env:
    Type: String
    Description: The secret's path without its last segment, such as shop/prod

Resources:
  Adapter:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: src
      Handler: !Sub ${Kind}.handler
      Runtime: python3.13
      MemorySize: 256
      Timeout: 25 # under Keyturn's 30 s, so an attempt is over before its retry begins
      FunctionUrlConfig:
        AuthType: NONE # the JWT is the authentication
      Environment:
        Variables:
          KEYTURN_ISSUER: !Ref Issuer
          KEYTURN_ORG: !Ref Org
          KEYTURN_ENV: !Ref Env

Outputs:
  Url:
    Value: !GetAtt AdapterUrl.FunctionUrl
