"""What the simulation asks of a runtime: to run one firmware instance per home on a clock that it steps."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol


@dataclass(frozen=True)
class InstalledMeter:
    """A meter as the installer leaves it."""

    name: str
    settings: dict[str, Any]  # the content of the board's settings file
    flash: dict[str, bytes]  # its storage, with its key and ledger


class Meters(Protocol):
    """Booted meters. Their clocks stand still between calls, while their network traffic goes on.

    Each method raises GridveilError, naming the meter, if one has died.
    """

    def count_running(self) -> int:
        """How many show RUNNING: online, with their manifest and keys."""

    def advance(self, until_ms: int, currents_ca: Sequence[int | None]) -> None:
        """Run every clock to a Unix time, with each sensor reading its current meanwhile. None is a dead sensor."""
