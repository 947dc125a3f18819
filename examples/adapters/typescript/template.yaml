AWSTemplateFormatVersion: "2010-09-09"
Transform: AWS::Serverless-2016-10-31
Description: A signed-webhook adapter for Keyturn

Parameters:
  SigningSecret:
    Type: String
    NoEcho: true
    MinLength: 16
  PreviousSigningSecret:
    Type: String
    NoEcho: true
    Default: ""

Resources:
  Adapter:
    Type: AWS::Serverless::Function
    Properties:
      CodeUri: . # after npm run build
      Handler: dist/src/lambda.handler
      Runtime: nodejs24.x
      Timeout: 25 # under Keyturn's 30 s, so an attempt is over before its retry begins
      FunctionUrlConfig:
        AuthType: NONE # the signature is the authentication
      Environment:
        Variables:
          SIGNING_SECRET: !Ref SigningSecret
          PREVIOUS_SIGNING_SECRET: !Ref PreviousSigningSecret

Outputs:
  Url:
    Value: !GetAtt AdapterUrl.FunctionUrl
