"""Symmetric keys from an X25519 shared secret, one for each purpose."""

from ._hmac import hmac_sha256

PAIR = b"pair"  # meter and meter: masks
LINK = b"link"  # meter and head-end: message tags
VOUCHER = b"voucher"  # meter and registrar: manifests


def derive_key(purpose: bytes, shared_secret: bytes, public_a: bytes, public_b: bytes) -> bytes:
    """Both ends get the same key, whichever way round they name the public keys."""
    publics = public_a + public_b if public_a < public_b else public_b + public_a
    return hmac_sha256(shared_secret, b"gridveil/1 " + purpose + b"\x00" + publics)
