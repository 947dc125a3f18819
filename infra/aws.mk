# The stack on AWS. docs/deploy.md explains these.
SAM := .tools/sam/bin/sam

.PHONY: deploy smoke invoke

deploy: .tools/sam.stamp ## Build the stack and deploy it; ARGS go to sam deploy
	$(SAM) build
	$(SAM) deploy $(ARGS)

smoke: ## Create, rotate, open and delete a secret at KEYTURN_ADDR, with KEYTURN_TOKEN
	CGO_ENABLED=0 go run ./infra/smoke

invoke: .tools/sam.stamp .tools/py.stamp .tools/bin/aws-lambda-rie ## Run events/ through the functions, with no Docker and no AWS
	go test ./internal/e2e/lambda -count 1 -v -run '^TestTheSampleEvents'
