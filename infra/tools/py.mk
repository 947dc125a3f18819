# The Python tools of py.txt. moto stands in for AWS.
TOOLS += .tools/py.stamp
.tools/py.stamp: infra/tools/py.lock
