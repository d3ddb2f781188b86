"""Joining a group: checking the registrar's manifest, and agreeing and caching the keys that it calls for."""

from hashlib import sha256

from gridveil_protocol._keys import LINK, PAIR, VOUCHER, derive_key
from gridveil_protocol._manifest import Manifest, group_id, member_id
from gridveil_protocol._wire import ProtocolError
from gridveil_protocol._x25519 import KEY_BYTES, x25519_steps

from ._board import Storage
from ._identity import Identity
from ._ledger import Ledger
from ._sealed import DamagedFile, read_sealed, write_sealed

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

_MANIFEST = "manifest"
_KEYS = "keys"


class Enrolment:
    """Who the meter is and whom it trusts, with the customer's own limits. Only an installer on site sets these."""

    def __init__(
        self,
        *,
        feeder: str,
        drop: str,
        meter: str,
        registrar_key: bytes,
        max_epsilon_micro: int,
        max_daily_micro: int,
        min_roster: int,
    ) -> None:
        self.feeder = feeder
        self.drop = drop
        self.meter = meter
        self.registrar_key = registrar_key
        self.max_epsilon_micro = max_epsilon_micro
        self.max_daily_micro = max_daily_micro
        self.min_roster = min_roster


class Membership:
    """An accepted manifest and its keys. `keys` holds a pair key for each member, and the link key in our own place."""

    def __init__(self, manifest: Manifest, index: int, keys: bytes | bytearray) -> None:
        self.manifest = manifest
        self.index = index
        self._keys = keys
        self.link_key = self.pair_key(index)

    def pair_key(self, index: int) -> bytes:
        return bytes(self._keys[index * KEY_BYTES : (index + 1) * KEY_BYTES])


def store_keys(storage: Storage, identity: Identity, manifest: Manifest, keys: bytes | bytearray) -> None:
    """Cache a manifest's keys: agreeing on them again would take a large group minutes at every boot."""
    write_sealed(storage, _KEYS, identity.file_key + manifest.digest, keys)


class Doorkeeper:
    """Turns manifests into memberships. Its generators yield often, so that sampling and the watchdog go on."""

    def __init__(self, enrolment: Enrolment, identity: Identity, storage: Storage, ledger: Ledger | None) -> None:
        self._enrolment = enrolment
        self._identity = identity
        self._storage = storage
        self._ledger = ledger
        self._group_id = group_id(enrolment.feeder, enrolment.drop)
        self._authority = sha256(enrolment.registrar_key + self._group_id).digest()[:8]
        self._voucher_key = b""

    def stored_manifest(self) -> bytes | None:
        return self._storage.read(_MANIFEST)

    def check(self, data: bytes, current: Membership | None) -> "Generator[None, None, Manifest]":
        """Raises ProtocolError unless the registrar vouches for the manifest and none newer was ever accepted."""
        manifest = Manifest(data)
        if manifest.group_id != self._group_id:
            raise ProtocolError("manifest: it is for another group")
        index = manifest.index_of(self._identity.public_key)
        if manifest.member_id(index) != member_id(self._enrolment.meter):
            raise ProtocolError("manifest: it lists this meter's key under another name")
        if not self._voucher_key:
            self._voucher_key = yield from self._agree(VOUCHER, self._enrolment.registrar_key)
        manifest.check_voucher(index, self._voucher_key)
        # Equal to the ledger's serial is allowed: a power cut can come between that write and the manifest's.
        newest = self._ledger.newest_serial(self._authority) if self._ledger else 0
        if manifest.serial < newest or (current and manifest.serial <= current.manifest.serial):
            raise ProtocolError("manifest: it is not newer than the one in force")
        return manifest

    def join(self, manifest: Manifest, current: Membership | None) -> "Generator[None, None, Membership]":
        """Get the keys of a checked manifest, from the cache, from the current membership or by agreement."""
        index = manifest.index_of(self._identity.public_key)
        keys: bytes | bytearray
        try:
            keys = read_sealed(self._storage, _KEYS, self._identity.file_key + manifest.digest)
        except DamagedFile:
            keys = yield from self._agree_all(manifest, index, current)
            store_keys(self._storage, self._identity, manifest, keys)
        return Membership(manifest, index, keys)

    def store(self, manifest: Manifest) -> None:
        if self._ledger:
            self._ledger.accept_serial(self._authority, manifest.serial)
        self._storage.write(_MANIFEST, manifest.data)

    def _agree_all(
        self, manifest: Manifest, own_index: int, current: Membership | None
    ) -> "Generator[None, None, bytearray]":
        keys = bytearray(manifest.size * KEY_BYTES)
        known = 0
        for index in range(manifest.size):
            public = manifest.public_key(index)
            # Both manifests are sorted by key, so one pass finds the neighbours who stay.
            while current and known < current.manifest.size - 1 and current.manifest.public_key(known) < public:
                known += 1
            if index == own_index:
                key = yield from self._agree(LINK, manifest.headend_key)
            elif current and current.manifest.public_key(known) == public:
                key = current.pair_key(known)
            else:
                key = yield from self._agree(PAIR, public)
            keys[index * KEY_BYTES : (index + 1) * KEY_BYTES] = key
        return keys

    def _agree(self, purpose: bytes, public: bytes) -> "Generator[None, None, bytes]":
        shared = yield from x25519_steps(self._identity.secret_key, public)
        return derive_key(purpose, shared, self._identity.public_key, public)
