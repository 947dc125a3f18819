"""Takes the place of the template's vendor.py. The vendor is in vendor_test.go."""

import os
from urllib.request import Request, urlopen


def call(method, name):
    with urlopen(Request(f"{os.environ['VENDOR_URL']}/keys/{name}", method=method)) as response:
        return response.read().decode()


def rotate_secret(request, slot, _request_id):
    return {"key": call("POST", f"{request['name']}-{slot}")}


def revoke_secret(request, slot):
    call("DELETE", f"{request['name']}-{slot}")


def fetch_secret(request):
    call("DELETE", request["name"])
    return {"key": call("POST", request["name"]), "echo": request["echo"]}
