"""The only file to edit. The rotator uses the first two functions, the provider the last.

`request` is the `request` object of the secret's strategy or source.
"""

from typing import Any


def rotate_secret(request: dict[str, Any], slot: str, request_id: str) -> dict[str, Any]:
    """Make a credential in slot "a" or "b", and return the fields that applications read.

    A slot is a name at the vendor, such as a key labelled "shop-a" or a user "shop_a".
    `request_id` is the same on every retry: use it for logs. Do not send it as an idempotency
    key, or the vendor would answer a retry with the credential that revoke_secret just deleted.
    """
    raise NotImplementedError("write rotate_secret in vendor.py")


def revoke_secret(request: dict[str, Any], slot: str) -> None:
    """Delete whatever the slot holds. An empty slot must count as success."""
    raise NotImplementedError("write revoke_secret in vendor.py")


def fetch_secret(request: dict[str, Any]) -> dict[str, Any]:
    """Return the values for one open. Any credential made here should expire by itself."""
    raise NotImplementedError("write fetch_secret in vendor.py")
