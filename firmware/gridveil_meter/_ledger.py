"""The ledger: what the meter has spent and which calls it has answered. It is on flash before anything is sent.

Budget. Spending is kept by the hour of the meter's uptime, for this hour and the 24 before it, and their total
never passes the budget. So no 24 hours hold more than the budget. Uptime comes from the monotonic clock and resumes
after a reboot from its last stored value: time can be lost, which delays a refill, but never gained.

Calls. Answered rounds are kept as spans of wall-clock time, not as a high-water mark, so a clock that was once years
ahead blocks only the rounds answered then. When there are too many spans, two merge. The answered set only grows.
"""

import struct

from gridveil_protocol._wire import MAX_ATTEMPTS

from ._board import Storage
from ._sealed import DamagedFile, read_sealed, write_sealed

_NAME = "ledger"
_HOUR_S = 3600
_HOURS = 25
_MAX_SPANS = 8
_EVERYTHING = 1 << 56  # above any budget

_HEAD = ">IIIB8sI"
_HEAD_BYTES = 25
_SPENT = ">25Q"
_SPANS_START = _HEAD_BYTES + 8 * _HOURS
_SPAN = ">II"


class Ledger:
    def __init__(self, storage: Storage, key: bytes) -> None:
        """An empty ledger. `load` fills it from flash."""
        self._storage = storage
        self._key = key
        self.boots = 0
        self._uptime_s = 0
        self._saved_uptime_s = 0
        self._spare_ms = 0
        self._last_round_s = 0
        self._last_attempt = MAX_ATTEMPTS
        self._authority = bytes(8)
        self._serial = 0
        self._spent = [0] * _HOURS
        self._spans: list[tuple[int, int]] = []  # first and last second, sorted and disjoint

    def load(self) -> "Ledger":
        data = read_sealed(self._storage, _NAME, self._key)
        if len(data) < _SPANS_START or (len(data) - _SPANS_START) % 8:
            raise DamagedFile(f"{_NAME} is corrupt")
        head = struct.unpack_from(_HEAD, data)
        self.boots, self._uptime_s, self._last_round_s, self._last_attempt, self._authority, self._serial = head
        self._saved_uptime_s = self._uptime_s
        self._spent = list(struct.unpack_from(_SPENT, data, _HEAD_BYTES))
        for offset in range(_SPANS_START, len(data), 8):
            first_s, last_s = struct.unpack_from(_SPAN, data, offset)
            self._spans.append((first_s, last_s))
        return self

    def save(self) -> None:
        head = struct.pack(
            _HEAD, self.boots, self._uptime_s, self._last_round_s, self._last_attempt, self._authority, self._serial
        )
        spans = b"".join([struct.pack(_SPAN, *span) for span in self._spans])
        write_sealed(self._storage, _NAME, self._key, head + struct.pack(_SPENT, *self._spent) + spans)
        self._saved_uptime_s = self._uptime_s

    def inherit(self, previous: "Ledger | None") -> None:
        """Take over the spending of the ledger that this one replaces. If that is unknown, all counts as spent."""
        if previous is None:
            self._spent[0] = _EVERYTHING
        else:
            self._uptime_s, self._spent = previous._uptime_s, previous._spent

    def count_boot(self) -> int:
        """A number that no earlier boot was given."""
        self.boots += 1
        self.save()
        return self.boots

    def pass_time(self, elapsed_ms: int) -> None:
        self._spare_ms += elapsed_ms
        hour = self._uptime_s // _HOUR_S
        self._uptime_s += self._spare_ms // 1000
        self._spare_ms %= 1000
        while hour < self._uptime_s // _HOUR_S:
            hour += 1
            self._spent[hour % _HOURS] = 0

    def checkpoint(self) -> None:
        """Store the uptime hourly, or a meter that is out of budget and reboots daily would never refill."""
        if self._uptime_s - self._saved_uptime_s >= _HOUR_S:
            self.save()

    def spent_micro(self) -> int:
        return sum(self._spent)

    def is_fresh(self, round_s: int, interval_s: int, attempt: int) -> bool:
        """Whether this attempt of this round is sure never to have been answered."""
        if round_s == self._last_round_s and attempt > self._last_attempt:
            return True
        return not any(first_s < round_s + interval_s and round_s <= last_s for first_s, last_s in self._spans)

    def charge(self, round_s: int, interval_s: int, attempt: int, epsilon_micro: int) -> None:
        """Record an answer. If flash fails this raises, nothing may be sent, and the charge stands in memory."""
        self._spent[self._uptime_s // _HOUR_S % _HOURS] += epsilon_micro
        self._last_round_s, self._last_attempt = round_s, attempt
        self._cover(round_s, min(round_s + interval_s - 1, 0xFFFFFFFF))
        self.save()

    def newest_serial(self, authority: bytes) -> int:
        """The highest manifest serial accepted for this registrar and group."""
        return self._serial if authority == self._authority else 0

    def accept_serial(self, authority: bytes, serial: int) -> None:
        self._authority, self._serial = authority, serial
        self.save()

    def _cover(self, first_s: int, last_s: int) -> None:
        spans: list[tuple[int, int]] = []
        for span in sorted(self._spans + [(first_s, last_s)]):
            if spans and span[0] <= spans[-1][1] + 1:
                spans[-1] = (spans[-1][0], max(spans[-1][1], span[1]))
            else:
                spans.append(span)
        if len(spans) > _MAX_SPANS:
            # Close the narrowest gap, but never the one that the next rounds will fall in.
            gaps = [
                (spans[index + 1][0] - spans[index][1], index)
                for index in range(_MAX_SPANS)
                if not spans[index][0] <= first_s <= spans[index][1]
            ]
            index = min(gaps)[1]
            spans[index] = (spans[index][0], spans.pop(index + 1)[1])
        self._spans = spans
