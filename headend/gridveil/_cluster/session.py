"""Joining a Ray cluster, or starting a private one that talks to nothing but loopback."""

import logging
import os
import secrets
import site
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from gridveil._errors import GridveilError

_HOME = "GRIDVEIL_HOME"
_OBJECT_STORE_BYTES = 100 * 2**20  # only orders pass through it


def loopback_environment(folder: Path) -> dict[str, str]:
    """For Ray's own processes. Their files go in `folder`, whose path must be short enough for a Unix socket."""
    # Even with statistics off, Ray asks the cloud metadata services where it runs, unless this file is in its home.
    (folder / "ray_bootstrap_config.yaml").write_text("{}\n")
    return {
        "HOME": str(folder),
        _HOME: str(Path.home()),
        "PYTHONUSERBASE": site.getuserbase(),
        "RAY_TMPDIR": str(folder),
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on any system, this keeps Ray on loopback
        # Whoever can reach Ray can run code as us, and loopback is open to every local user.
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
    }


def restore_home() -> None:
    """PostgreSQL's password file is looked for there."""
    if _HOME in os.environ:
        os.environ["HOME"] = os.environ[_HOME]


@contextmanager
def ray_session(address: str | None) -> Iterator[None]:
    """Ray reads its settings when it is imported, so nothing may import it before this."""
    with ExitStack() as stack:
        os.environ.update(RAY_USAGE_STATS_ENABLED="0", RAY_DEDUP_LOGS="0", RAY_COLOR_PREFIX="0")
        if address is None:
            os.environ.update(loopback_environment(Path(stack.enter_context(tempfile.TemporaryDirectory()))))
        import ray

        stack.callback(ray.shutdown)
        try:
            if address is None:
                ray.init(
                    "local",
                    include_dashboard=False,
                    object_store_memory=_OBJECT_STORE_BYTES,
                    logging_level=logging.ERROR,
                )
            else:
                ray.init(address, logging_level=logging.ERROR)
        except (OSError, ValueError, RuntimeError, ray.exceptions.RayError) as error:
            what = f"--address: cannot join Ray at {address}" if address else "cannot start Ray"
            raise GridveilError(f"{what}: {str(error).strip().splitlines()[0]}") from None
        restore_home()
        yield
