# The SAM CLI pins its dependencies tightly, so it shares a virtual environment with nothing.
TOOLS += .tools/sam.stamp
.tools/sam.stamp: infra/tools/sam.lock
