# The stack on AWS. docs/deploy.md explains these.
STACK_TOOL := .tools/sam/bin/python infra/stack.py
# Only the command line names a stack, since variables with these names may be set for other reasons.
given = $(if $(filter command,$(origin $1)),$2 $($1))
STACK_ARGS = $(strip $(call given,STACK,--stack-name) $(call given,REGION,--region) $(ARGS))

.PHONY: deploy smoke env invoke lint-stack
.SILENT: lint-stack

deploy: .tools/sam.stamp ## Build the stack and deploy it; STACK and REGION choose another, and ARGS go to sam deploy
	@$(STACK_TOOL) deploy $(STACK_ARGS)

env: .tools/sam.stamp ## Print the stack's address and first token, for eval "$(make -s env)"
	@$(STACK_TOOL) env $(STACK_ARGS)

# With no stack named, a server that the environment names comes before the default stack.
SMOKE_STACK := $(or $(STACK_ARGS),$(if $(KEYTURN_ADDR)$(KEYTURN_TOKEN)$(KEYTURN_TOKEN_FILE),,default))

smoke: $(if $(SMOKE_STACK),.tools/sam.stamp) ## Create, rotate, open and delete a secret on the stack, or at KEYTURN_ADDR
	@$(if $(SMOKE_STACK),login=$$($(STACK_TOOL) env $(STACK_ARGS)) && eval "$$login" &&) CGO_ENABLED=0 go run ./infra/smoke

invoke: .tools/sam.stamp .tools/py.stamp .tools/bin/aws-lambda-rie ## Run events/ through the functions, with no Docker and no AWS
	go test ./internal/e2e/lambda -count 1 -v -run '^TestTheSampleEvents'

lint: lint-stack

lint-stack: .tools/adapters.stamp .tools/node.stamp
	"$(ADAPTER_BIN)/ruff" check --no-cache infra/stack.py
	"$(ADAPTER_BIN)/ruff" format --no-cache --check --line-length 120 infra/stack.py
	$(BIOME) internal/e2e/lambda/testdata
