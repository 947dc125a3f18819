package awsiam

import "keyturn/internal/settings"

func setup() []settings.Setup {
	return []settings.Setup{{
		Title: "Let Keyturn manage the user's keys", Help: "Attach this policy to Keyturn's identity, or to the role that it assumes.",
		Text: `{
  "Version": "2012-10-17",
  "Statement": [{
    "Effect": "Allow",
    "Action": ["iam:ListAccessKeys", "iam:CreateAccessKey", "iam:UpdateAccessKey", "iam:DeleteAccessKey", "iam:GetAccessKeyLastUsed"],
    "Resource": "arn:aws:iam::${ACCOUNT_ID}:user/${USER:user}"
  }]
}
`,
	}}
}
