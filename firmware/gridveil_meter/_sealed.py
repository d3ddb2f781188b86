"""Files with a version byte in front and a tag behind, so that damage or another meter's file is never believed."""

from gridveil_protocol._hmac import hmac_sha256, tag_matches

from ._board import Storage

_FORMAT_VERSION = 1
_TAG_BYTES = 16


class DamagedFile(Exception):
    """A file is missing, unreadable, altered or from newer firmware."""


def write_sealed(storage: Storage, name: str, key: bytes, content: bytes | bytearray) -> None:
    body = bytes([_FORMAT_VERSION]) + content
    storage.write(name, body + hmac_sha256(key + name.encode(), body)[:_TAG_BYTES])


def read_sealed(storage: Storage, name: str, key: bytes) -> bytes:
    try:
        data = storage.read(name)
    except OSError:
        raise DamagedFile(f"{name} cannot be read from flash")
    if data is None:
        raise DamagedFile(f"{name} is missing")
    if len(data) <= _TAG_BYTES or not tag_matches(key + name.encode(), data[:-_TAG_BYTES], data[-_TAG_BYTES:]):
        raise DamagedFile(f"{name} is corrupt")
    if data[0] != _FORMAT_VERSION:
        raise DamagedFile(f"{name} has format version {data[0]}, which needs newer firmware")
    return data[1:-_TAG_BYTES]
