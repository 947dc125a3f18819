# The Lambda runtime interface emulator, which runs the built functions.
TOOLS += .tools/bin/aws-lambda-rie
