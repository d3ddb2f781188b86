"""The firmware on a board, as the installer sees it: its settings, its public key and its status."""

import json
import os
import time
from typing import Any

from gridveil_install._bundle import MAIN
from gridveil_install._errors import InstallError
from gridveil_install._firmware import Flash
from gridveil_install._meter_settings import Document, settings_bytes
from gridveil_install._serial import BoardError, Repl
from gridveil_meter._settings import FILE_NAME, VERSION

_ENTROPY_BYTES = 32
_FIRST_TRIAL_S = 4
_STILL_JOINING = "Wi-Fi is not connected yet"
_STATE = """
from gridveil_meter._identity import Identity
from gridveil_meter._ledger import Ledger
from gridveil_meter._storage import FOLDER, FileStorage
storage = FileStorage(FOLDER)
"""
_TRY_SETTINGS = """
from gridveil_meter._chip import this_chip
from gridveil_meter._real_board import RealBoard
from gridveil_meter._settings import parse_settings
RealBoard(this_chip(), parse_settings({data!r}), None)
"""
_BOOT = "from gridveil_meter import _boot"


class Installed:
    def __init__(self, repl: Repl) -> None:
        self._repl = repl
        self.port = repl.port
        self.flash = Flash(repl)

    def require_firmware(self) -> str:
        """Returns its version."""
        if version := self.flash.version():
            return version
        command = "update" if self.flash.read(FILE_NAME) else "install"
        raise InstallError(f"{self.port}: the firmware is missing or incomplete; run `gridveil-install {command}`")

    def settings(self) -> Document | None:
        """None if there are none that can be read."""
        try:
            settings = json.loads(self.flash.read(FILE_NAME) or b"")
        except ValueError:
            return None
        version = settings.get("version") if isinstance(settings, dict) else None
        if isinstance(version, int) and version > VERSION:
            raise InstallError(f"{self.port}: {FILE_NAME} has version {version}; upgrade Gridveil on this computer")
        return settings if version == VERSION else None

    def require_settings(self) -> Document:
        if settings := self.settings():
            return settings
        raise InstallError(f"{self.port}: {FILE_NAME} is missing or damaged; run `gridveil-install install`")

    def try_settings(self, settings: Document) -> None:
        """Only the board knows which pins it has."""
        self._repl.run(_TRY_SETTINGS.format(data=settings_bytes(settings)))

    def write_settings(self, settings: Document) -> None:
        self.flash.write(FILE_NAME, settings_bytes(settings))

    def public_key(self) -> bytes | None:
        digits = self._unless_damaged("Identity(storage).public_key.hex()")
        return bytes.fromhex(digits) if digits else None

    def ledger_is_sound(self) -> bool:
        return bool(self._unless_damaged("bool(Ledger(storage, Identity(storage).file_key).load())"))

    def make_key(self) -> bytes:
        """The meter mixes these bytes with its own, so this computer cannot know the secret."""
        return bytes.fromhex(self._repl.value(f"_boot.make_key({os.urandom(_ENTROPY_BYTES)!r}).hex()", _BOOT))

    def status(self, wait_s: float) -> dict[str, Any]:
        """A meter that has only just started gets up to `wait_s` to come online, or to find out why it cannot."""
        main = (self.flash.read(MAIN) or b"").decode()
        deadline_s = time.monotonic() + wait_s
        status, trial_s = self._status(), _FIRST_TRIAL_S
        while _is_starting(status):
            left_s = deadline_s - time.monotonic()
            if left_s <= 0:
                break
            self._repl.interrupt(soft_reset=True)
            self._repl.run_for(main, min(trial_s, max(left_s, trial_s / 2)))
            status, trial_s = self._status(), 2 * trial_s
        return status

    def _status(self) -> dict[str, Any]:
        try:
            return dict(self._repl.value("_boot.status()", _BOOT))
        except BoardError as error:
            if error.kind == "DamagedFile":
                raise InstallError(f"{error}; run `gridveil-install recover`") from None
            raise

    def _unless_damaged(self, expression: str) -> Any:
        try:
            return self._repl.value(expression, _STATE)
        except BoardError as error:
            # A file from newer firmware is whole, and must not be replaced.
            if error.kind != "DamagedFile" or "newer firmware" in error.cause:
                raise
            return None


def _is_starting(status: dict[str, Any]) -> bool:
    fault = status["board_fault"] or status["network_fault"]
    return not status["online"] and fault in (None, _STILL_JOINING)
