"""Making a report: the only place where a reading leaves the meter, clipped, noised and masked."""

from gridveil_protocol._call import Call
from gridveil_protocol._masks import pair_mask
from gridveil_protocol._uplink import encode_report
from gridveil_protocol._wire import MAX_U32

from ._board import Board
from ._drbg import Drbg
from ._membership import Membership
from .noise import share

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

# Drawing a share takes longer when it is large, so the draw is padded to a fixed time well above its own.
STALL_MS = 500
_MASKS_PER_STEP = 32


def make_report(
    board: Board, drbg: Drbg, membership: Membership, call: Call, mean_ca: int
) -> "Generator[None, None, bytes]":
    """The call must already be checked and charged to the ledger."""
    mask = 0
    for position, other in enumerate(call.roster):
        if other != membership.index:
            mask += pair_mask(membership.pair_key(other), call.digest, membership.index, other)
        if position % _MASKS_PER_STEP == _MASKS_PER_STEP - 1:
            yield
    terms = membership.manifest.terms
    scale_num, scale_den = terms.scale()
    drbg.reseed(board.entropy(32) + call.digest)
    started_ticks = board.ticks_ms()
    noise = share(drbg.random_bytes, scale_num, scale_den, terms.parties(len(call.roster)))
    masked = (clip(mean_ca, terms.clip_low, terms.clip_high) + noise + mask) & MAX_U32
    report = encode_report(membership.link_key, call.id, call.round_s, call.attempt, masked)
    board.stall(started_ticks, STALL_MS)
    return report


def clip(value: int, low: int, high: int) -> int:
    return max(low, min(high, value))
