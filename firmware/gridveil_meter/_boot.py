"""What runs on a real board: `main` at power-on, and `make_key` and `status` for an installer on the serial port."""

import asyncio
import os
import sys

import machine
import vfs

from . import _heap
from ._app import App
from ._board import FAULT
from ._chip import Chip, this_chip
from ._identity import provision
from ._led import Led
from ._real_board import RealBoard
from ._sealed import DamagedFile
from ._settings import FILE_NAME, MAX_FILE_BYTES, Settings, SettingsError
from ._storage import FOLDER, FileStorage
from ._wifi import radio_on

# Each start writes the ledger, so a meter that keeps failing must not restart faster than it would report.
_RESTART_S = 60

_board: RealBoard | None = None
_app: App | None = None


class UnsafeFlash(Exception):
    pass


def main() -> None:
    """Run the meter. Ctrl-C stops it and frees the board; after any other end the board restarts."""
    chip = this_chip()
    try:
        chip.start_watchdog()
        _run(chip)
        machine.reset()
    except KeyboardInterrupt:
        _release(chip)


def make_key(installer_entropy: bytes) -> bytes:
    """Make a new key and ledger, and return the public key."""
    global _app
    _app = None
    radio_on()
    return provision(_storage(), os.urandom(32), installer_entropy)


def status() -> dict[str, object]:
    """Describe the meter that was interrupted, or else the one on flash, with a fresh reading."""
    interrupted = _app is not None
    board, app = (_board, _app) if _board and _app else _start(this_chip())
    if not interrupted:
        for _ in app.meter.start():
            pass
    asyncio.new_event_loop()  # drops the interrupted tasks
    asyncio.run(app.sample())
    report = app.status()
    report["sensor_note"] = board.sensor.note or None
    report["board_fault"] = (board.fault() or None) if interrupted else None
    return report


def _run(chip: Chip) -> None:
    global _app
    try:
        _app = _start(chip)[1]
        _heap.loaded()
        asyncio.run(_app.run())
    except (SettingsError, DamagedFile, UnsafeFlash) as error:
        print("gridveil:", error)
    except Exception as error:
        sys.print_exception(error)
    _app = None
    print(f"gridveil: restarting in {_RESTART_S} s")
    asyncio.new_event_loop()
    asyncio.run(_show_fault(chip))


def _start(chip: Chip) -> tuple[RealBoard, App]:
    global _board
    settings = _read_settings()
    _board = RealBoard(chip, settings, _storage())
    return _board, App(settings, _board)


def _read_settings() -> Settings:
    from ._settings import parse_settings  # `_heap.loaded` may have dropped it

    try:
        with open(FILE_NAME, "rb") as file:
            data = file.read(min(os.stat(FILE_NAME)[6], MAX_FILE_BYTES + 1))
    except OSError:
        raise SettingsError("it is missing or unreadable; run gridveil-install")
    return parse_settings(data)


def _storage() -> FileStorage:
    if any(place == "/" and type(system).__name__ == "VfsFat" for system, place in vfs.mount()):
        raise UnsafeFlash("the flash holds FAT, which a power cut can corrupt; erase it and install MicroPython again")
    return FileStorage(FOLDER)


async def _show_fault(chip: Chip) -> None:
    led = _board.led if _board else Led(chip.led_pin, FAULT)
    led.state = FAULT
    blinking = asyncio.create_task(led.maintain())
    for _ in range(_RESTART_S):
        chip.feed_watchdog()
        await asyncio.sleep(1)
    blinking.cancel()


def _release(chip: Chip) -> None:
    while True:
        try:
            chip.release_watchdog()
            return
        except KeyboardInterrupt:  # some tools send Ctrl-C twice
            pass
