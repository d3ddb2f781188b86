"""A simulated meter's flash as the installer leaves it, and as it is after the meter has first joined its group."""

import os

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from gridveil_install._registrar import agree
from gridveil_meter._board import Storage
from gridveil_meter._identity import Identity, provision
from gridveil_meter._membership import store_keys
from gridveil_protocol._keys import LINK, PAIR
from gridveil_protocol._manifest import Manifest


class _Flash(Storage):
    def __init__(self, files: dict[str, bytes]) -> None:
        self._files = files

    def read(self, name: str) -> bytes | None:
        return self._files.get(name)

    def write(self, name: str, data: bytes) -> None:
        self._files[name] = bytes(data)


def installed_flash(entropy: bytes | None = None) -> tuple[dict[str, bytes], bytes]:
    """A new meter's files and its public key. The same `entropy`, of 32 bytes or more, gives the same key."""
    flash: dict[str, bytes] = {}
    return flash, provision(_Flash(flash), bytes(32), entropy or os.urandom(32))


def agree_keys(flash: dict[str, bytes], manifest: Manifest) -> None:
    """Fill the meter's key cache on the host. Under QEMU a feeder's meters would take an hour over it.

    The meter still needs the manifest, and still checks the registrar's voucher.
    """
    identity = Identity(_Flash(flash))
    secret = X25519PrivateKey.from_private_bytes(identity.secret_key)
    keys = [
        agree(LINK, secret, manifest.headend_key) if public == identity.public_key else agree(PAIR, secret, public)
        for public in map(manifest.public_key, range(manifest.size))
    ]
    store_keys(_Flash(flash), identity, manifest, b"".join(keys))
