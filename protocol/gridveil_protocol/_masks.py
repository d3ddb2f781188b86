"""Pairwise masks, which cancel only when every meter on a roster answers the very same call."""

from ._hmac import hmac_sha256
from ._wire import MAX_U32

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterable

_SIGN_BIT = 0x80000000


def pair_mask(pair_key: bytes, call_digest: bytes, own_index: int, other_index: int) -> int:
    """What one meter adds for one neighbour. The neighbour adds the negative."""
    mask = int.from_bytes(hmac_sha256(pair_key, call_digest)[:4], "big")
    return mask if own_index < other_index else -mask


def open_sum(masked_values: "Iterable[int]") -> int:
    """The signed sum, in steps, of one report from each meter on a roster."""
    return ((sum(masked_values) + _SIGN_BIT) & MAX_U32) - _SIGN_BIT
