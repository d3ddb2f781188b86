"""The meter's side of a round, without I/O: samples, time and bytes in, bytes out.

When an interval closes the meter says ready, or says why not. It then answers calls for that round alone, until the
next interval closes. These rules carry the privacy guarantee:

1. It takes part only under a manifest that its registrar vouches for and that keeps to the customer's limits.
2. It answers each (round, attempt) once, ever, and the charge is on flash first. A repeat gets the same bytes.
3. Nothing that it does, apart from the masked value itself, depends on the reading or the noise.
"""

import struct

from gridveil_protocol import _uplink as uplink
from gridveil_protocol._call import Call
from gridveil_protocol._manifest import Manifest
from gridveil_protocol._topics import group_topic, meter_topic
from gridveil_protocol._wire import ProtocolError

from ._board import FAULT, RUNNING, TICKS_PERIOD, WAITING, Board
from ._drbg import Drbg
from ._identity import Identity
from ._interval import IntervalMean, Reading
from ._ledger import Ledger
from ._membership import Doorkeeper, Enrolment, Membership
from ._report import make_report
from ._sealed import DamagedFile

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

    Message = tuple[str, bytes]
    # None lets other tasks run; a message is to be published.
    Steps = Generator[Message | None, None, None]

_IDLE_POLL_MS = 1000


class Meter:
    def __init__(self, enrolment: Enrolment, board: Board) -> None:
        """Raises DamagedFile if the meter has no key. With a bad ledger it starts, and never reports."""
        self._enrolment = enrolment
        self._board = board
        self._identity = Identity(board.storage)
        self._ticks = board.ticks_ms()
        self._ledger: Ledger | None = None
        self._ledger_fault = ""
        boots = 0
        try:
            ledger = Ledger(board.storage, self._identity.file_key).load()
            boots = ledger.count_boot()
            self._ledger = ledger
        except (DamagedFile, OSError) as error:
            self._ledger_fault = str(error)
        self._drbg = Drbg(self._identity.noise_secret + struct.pack(">I", boots) + board.entropy(32))
        self._doorkeeper = Doorkeeper(enrolment, self._identity, board.storage, self._ledger)
        self._membership: Membership | None = None
        self._joining = False
        self._mean: IntervalMean | None = None
        self._reading: Reading | None = None
        self._announced = False
        self._reports: dict[bytes, bytes] = {}  # of the closed round, by the call's digest
        self._live_ca: int | None = None
        self._sensor_fault = 0
        self._last_refusal = ""

    def subscriptions(self) -> list[str]:
        return [group_topic(self._enrolment.feeder, self._enrolment.drop, leaf) for leaf in ("manifest", "call")]

    def will(self) -> "Message | None":
        return self._status(self._membership, 0, uplink.OFFLINE) if self._membership else None

    def start(self) -> "Steps":
        """Take up the stored manifest, if there is one."""
        try:
            stored = self._doorkeeper.stored_manifest()
            if stored:
                yield from self._adopt(stored, store=False)
        except (ProtocolError, OSError, DamagedFile) as error:
            self._last_refusal = str(error)

    def sample(self, current_ca: int) -> None:
        self._live_ca, self._sensor_fault = current_ca, 0
        self._pass_time()
        if self._mean:
            self._mean.add(current_ca)
        self._roll()

    def sensor_fault(self, reason: int) -> None:
        self._live_ca, self._sensor_fault = None, reason
        self._pass_time()
        if self._mean:
            self._mean.add_fault(reason)
        self._roll()

    def poll(self) -> "Message | None":
        """The ready or status message that is now due, if any."""
        self._pass_time()
        self._roll()
        self._checkpoint()
        membership, reading = self._membership, self._reading
        if not membership or not reading or self._wait_to_announce_s() != 0:
            return None
        self._announced = True
        reason = self._objection(membership, reading, membership.manifest.size)
        if not reason and not self._is_fresh(membership, reading.round_s, 0):
            reason = uplink.ROUND_USED
        if reason:
            return self._status(membership, reading.round_s, reason)
        return self._topic("ready"), uplink.encode_ready(membership.link_key, membership.manifest.id, reading.round_s)

    def ms_until_due(self) -> int:
        """How long `poll` can wait, unless a message comes or the wall clock is set meanwhile."""
        now_s = self._board.unix_time_s()
        if now_s is None or not self._mean or self._joining:
            return _IDLE_POLL_MS
        wait_s = self._wait_to_announce_s()
        until_close_s = self._mean.interval_s - now_s % self._mean.interval_s
        return 1000 * (until_close_s if wait_s is None else min(wait_s, until_close_s))

    def reconnected(self) -> None:
        """The ready may have been lost with the link, so say it again unless a call has shown that it came."""
        if not self._reports:
            self._announced = False

    def receive(self, topic: str, payload: bytes) -> "Steps":
        """Handle one message. Whatever is refused costs no budget and gets no answer that depends on the load."""
        try:
            if topic.endswith("/call"):
                yield from self._answer(payload)
            elif not self._membership or Manifest(payload).digest != self._membership.manifest.digest:
                yield from self._adopt(payload, store=True)
        except (ProtocolError, OSError, DamagedFile) as error:
            self._last_refusal = str(error)

    def state(self) -> int:
        if self._ledger_fault or self._sensor_fault:
            return FAULT
        if not self._membership or self._joining or self._board.unix_time_s() is None:
            return WAITING
        return FAULT if self._above_ceiling(self._membership) else RUNNING

    def status(self) -> dict[str, object]:
        """For an installer on the serial port. It holds the live reading, so it is never logged or sent."""
        self._pass_time()
        membership = self._membership
        budget_micro = self._budget_micro(membership) if membership else self._enrolment.max_daily_micro
        reason = self._sensor_fault
        if membership and not reason:
            reason = self._objection(membership, Reading(0, 0, 0), membership.manifest.size)
        return {
            "public_key": self._identity.public_key.hex(),
            "boots": self._ledger.boots if self._ledger else None,
            "ledger_fault": self._ledger_fault or None,
            "clock_set": self._board.unix_time_s() is not None,
            "manifest_serial": membership.manifest.serial if membership else None,
            "group_size": membership.manifest.size if membership else None,
            "epsilon_micro": membership.manifest.terms.epsilon_micro if membership else None,
            "daily_budget_micro": budget_micro,
            "budget_left_micro": max(0, budget_micro - self._ledger.spent_micro()) if self._ledger else 0,
            "current_ca": self._live_ca,
            "abstaining": uplink.reason_text(reason) if reason else None,
            "last_refusal": self._last_refusal or None,
        }

    def _adopt(self, data: bytes, store: bool) -> "Steps":
        manifest = yield from self._doorkeeper.check(data, self._membership)
        if not self._mean or self._mean.interval_s != manifest.terms.interval_s:
            self._pass_time()
            self._mean, self._reading = IntervalMean(manifest.terms.interval_s), None
            self._roll()
        # A meter that is busy with keys cannot answer a call, so it must not say ready.
        self._joining = True
        try:
            yield from self._doorkeeper.agree_keys(manifest, self._membership)
            self._membership = None  # frees its memory, and fails closed if the manifest cannot be stored
            if store:
                self._doorkeeper.store(manifest)
            self._membership = self._doorkeeper.join(manifest)
        finally:
            self._joining = False
        self.reconnected()

    def _answer(self, payload: bytes) -> "Steps":
        self._pass_time()
        self._roll()
        membership, reading, reports = self._membership, self._reading, self._reports
        if not membership:
            raise ProtocolError("call: this meter has no manifest")
        call = Call(membership.manifest, payload)
        call.check_tag(membership.index, membership.link_key)
        if not reading or call.round_s != reading.round_s:
            raise ProtocolError("call: it is not for the interval that closed last")
        if call.digest not in reports:
            if not self._is_fresh(membership, call.round_s, call.attempt):
                raise ProtocolError("call: this attempt or a later one was already answered")
            reason = self._objection(membership, reading, len(call.roster)) or self._charge(membership, call)
            if reason:
                yield self._status(membership, call.round_s, reason)
                return
            reports[call.digest] = yield from make_report(self._board, self._drbg, membership, call, reading.mean_ca)
        yield self._topic("report"), reports[call.digest]

    def _objection(self, membership: Membership, reading: Reading, roster_size: int) -> int:
        """The reason not to report, or 0."""
        if not self._ledger:
            return uplink.LEDGER_FAULT
        if self._above_ceiling(membership):
            return uplink.ABOVE_CEILING
        if roster_size < self._enrolment.min_roster:
            return uplink.ROSTER_TOO_SMALL
        if self._ledger.spent_micro() + membership.manifest.terms.epsilon_micro > self._budget_micro(membership):
            return uplink.BUDGET_SPENT
        return reading.fault

    def _is_fresh(self, membership: Membership, round_s: int, attempt: int) -> bool:
        return not self._ledger or self._ledger.is_fresh(round_s, membership.manifest.terms.interval_s, attempt)

    def _charge(self, membership: Membership, call: Call) -> int:
        if not self._ledger:
            return uplink.LEDGER_FAULT
        terms = membership.manifest.terms
        try:
            self._ledger.charge(call.round_s, terms.interval_s, call.attempt, terms.epsilon_micro)
        except OSError as error:
            self._ledger_fault = str(error)
            return uplink.LEDGER_FAULT
        self._ledger_fault = ""
        return 0

    def _checkpoint(self) -> None:
        try:
            if self._ledger:
                self._ledger.checkpoint()
        except OSError as error:
            self._ledger_fault = str(error)

    def _above_ceiling(self, membership: Membership) -> bool:
        return membership.manifest.terms.epsilon_micro > self._enrolment.max_epsilon_micro

    def _budget_micro(self, membership: Membership) -> int:
        return min(membership.manifest.terms.daily_budget_micro, self._enrolment.max_daily_micro)

    def _wait_to_announce_s(self) -> int | None:
        now_s = self._board.unix_time_s()
        if self._announced or self._joining or not self._reading or not self._membership or now_s is None:
            return None
        terms = self._membership.manifest.terms
        since_close_s = now_s - self._reading.round_s - terms.interval_s
        return max(0, terms.ready_delay_s - since_close_s) if since_close_s < terms.interval_s else None

    def _pass_time(self) -> None:
        ticks = self._board.ticks_ms()
        elapsed_ms = (ticks - self._ticks) % TICKS_PERIOD
        self._ticks = ticks
        if self._ledger:
            self._ledger.pass_time(elapsed_ms)
        if self._mean:
            self._mean.pass_time(elapsed_ms)

    def _roll(self) -> None:
        reading = self._mean.roll(self._board.unix_time_s()) if self._mean else None
        if reading:
            self._reading, self._announced, self._reports = reading, False, {}

    def _status(self, membership: Membership, round_s: int, reason: int) -> "Message":
        return self._topic("status"), uplink.encode_status(membership.link_key, membership.manifest.id, round_s, reason)

    def _topic(self, leaf: str) -> str:
        return meter_topic(self._enrolment.feeder, self._enrolment.drop, self._enrolment.meter, leaf)
