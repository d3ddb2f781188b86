"""`gridveil run`: one head-end as a process, with its signals."""

import gc
import logging
import signal
import time
from collections import deque
from contextlib import ExitStack, closing
from pathlib import Path

from threadpoolctl import threadpool_limits

from gridveil._daemon.config import Config, read_config
from gridveil._daemon.fleet import Fleet, read_fleet
from gridveil._daemon.headend import HeadEnd
from gridveil._daemon.health import log
from gridveil._errors import GridveilError
from gridveil._messages import counted
from gridveil._store import open_store
from gridveil._web import serving

_HUNG_S = 600
_NEED_RESTART = ("key", "database", "clock", "broker", "web")


def run(path: Path) -> None:
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    hangups: deque[None] = deque(maxlen=1)
    if hasattr(signal, "SIGHUP"):
        signal.signal(signal.SIGHUP, lambda *_: hangups.append(None))
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with ExitStack() as running:
            config = read_config(path)
            headend = _start(config, running)
            while not headend.wait(0.1):
                if hangups:
                    hangups.clear()
                    _reload(headend, config)
                if time.monotonic() - headend.turned_s > _HUNG_S:
                    running.pop_all()  # stopping would wait for ever
                    raise GridveilError(f"the head-end's thread has done nothing for {_HUNG_S} s")
            raise GridveilError(f"the head-end's thread died: {headend.failure!r}")
    except KeyboardInterrupt:
        log.info("stopped")


def _start(config: Config, running: ExitStack) -> HeadEnd:
    fleet = _read(config)
    store = running.enter_context(closing(open_store(config.store_location, config.broker.client_id)))
    # The matrices are small: more threads would only take the broker's core.
    running.enter_context(threadpool_limits(1))
    headend = HeadEnd(config, fleet, store)
    running.enter_context(serving(config, headend.problems))
    gc.freeze()  # the fleet is most of the heap, and stays
    headend.start()
    running.callback(headend.stop)
    return headend


def _read(config: Config) -> Fleet:
    fleet = read_fleet(config)
    fleet.runnable_key()
    for line in fleet.warnings:
        log.warning("%s", line)
    meters = sum(manifest.size for site in fleet.sites for manifest in site.manifests.values())
    log.info("read %s with %s", counted(len(fleet.sites), "feeder"), counted(meters, "meter"))
    return fleet


def _reload(headend: HeadEnd, running: Config) -> None:
    log.info("reloading %s", running.source)
    try:
        config = read_config(running.source)
        for name in _NEED_RESTART:
            if getattr(config, name) != getattr(running, name):
                log.warning("%s: the change to %s takes effect at the next start", running.source, name)
        config = config.model_copy(update={name: getattr(running, name) for name in _NEED_RESTART})
        gc.unfreeze()
        headend.reload(config, _read(config))
    except (GridveilError, OSError) as error:
        log.error("not reloaded; carrying on as before:\n%s", error)
