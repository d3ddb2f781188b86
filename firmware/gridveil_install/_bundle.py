"""The bundle: the firmware compiled to .mpy, under the paths that it has on a board."""

import hashlib
import subprocess
import tempfile
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path

import mpy_cross

import gridveil_meter
import gridveil_protocol
from gridveil_install._errors import InstallError
from gridveil_install._files import write_whole

MAIN = "main.py"
LIBRARY = "lib"
PACKAGES = (gridveil_protocol.__name__, gridveil_meter.__name__)
STAMP = f"{LIBRARY}/{gridveil_meter.__name__}/version.txt"

Bundle = Mapping[str, bytes]


@cache
def build_bundle() -> Bundle:
    """Plain bytecode, so the same bundle runs on every board."""
    files = {}
    for package in (gridveil_protocol, gridveil_meter):
        folder = Path(package.__path__[0])
        for source in sorted(folder.rglob("*.py")):
            name = source.relative_to(folder.parent)
            files[f"{LIBRARY}/{name.with_suffix('.mpy').as_posix()}"] = compile_module(source, name.as_posix())
    files[MAIN] = _main_source()
    digest = hashlib.sha256(b"".join(files.values())).hexdigest()[:8]
    return {**files, STAMP: f"{version('gridveil')}+{digest}".encode()}


def mpy_version(bundle: Bundle) -> int:
    return next(data[1] for name, data in bundle.items() if name.endswith(".mpy"))


def write_bundle(bundle: Bundle, folder: Path) -> None:
    for package in PACKAGES:
        for stale in (folder / LIBRARY / package).rglob("*.mpy"):
            stale.unlink()
    for name, data in bundle.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        write_whole(folder / name, data)


def compile_module(source: Path, name: str) -> bytes:
    """`name` is what tracebacks show."""
    with tempfile.TemporaryDirectory(prefix="gridveil-mpy-") as folder:
        output = Path(folder) / "module.mpy"
        compiler = mpy_cross.run("-s", name, "-o", str(output), str(source), stderr=subprocess.PIPE, text=True)
        _, errors = compiler.communicate()
        if compiler.returncode:
            raise InstallError(f"{source}: mpy-cross cannot compile it:\n{errors.strip()}")
        return output.read_bytes()


def _main_source() -> bytes:
    in_wheel = Path(__file__).with_name("_main.py.txt")
    return (in_wheel if in_wheel.exists() else Path(__file__).parent.parent / MAIN).read_bytes()
