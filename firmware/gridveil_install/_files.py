"""Reading users' small files, and writing files whole."""

import json
import os
import secrets
from pathlib import Path

from gridveil_install._errors import InstallError


def read_bytes(path: Path, max_bytes: int) -> bytes:
    with path.open("rb") as file:
        data = file.read(max_bytes + 1)
    if len(data) > max_bytes:
        raise InstallError(f"{path}: is larger than the limit of {max_bytes:,} bytes")
    return data


def read_text(path: Path, max_bytes: int) -> str:
    """UTF-8 or UTF-16, with or without a byte-order mark, and with any line ending."""
    data = read_bytes(path, max_bytes)
    try:
        return data.decode(json.detect_encoding(data)).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InstallError(f"{path}: line {line}: is not UTF-8; save the file as UTF-8") from None


def write_whole(path: Path, data: bytes, mode: int = 0o666) -> None:
    """A crash leaves the old content or the new."""
    draft = path.with_name(f".{secrets.token_hex(6)}.tmp")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
