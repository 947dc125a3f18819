# The Python tools of py.txt. moto stands in for AWS.
TOOLS += .tools/py.stamp
