"""Tasks that fail together, which MicroPython's asyncio lacks, and the back-off between tries."""

import asyncio

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Awaitable, Callable
    from typing import Any


class Tasks:
    def __init__(self) -> None:
        self._tasks: "list[Any]" = []
        self._failure: Exception | None = None
        self._changed = asyncio.Event()

    def start(self, *jobs: "Callable[[], Awaitable[None]]") -> None:
        for job in jobs:
            self._tasks.append(asyncio.create_task(self._guard(job)))

    async def until(self, condition: "Callable[[], object]") -> None:
        """Wait for a condition, which is tested at each `notify`. Raises what a task has raised."""
        while not condition():
            if self._failure:
                raise self._failure
            self._changed.clear()
            await self._changed.wait()

    async def run(self) -> None:
        """Wait until a task fails or this wait is cancelled, and then cancel them all."""
        try:
            await self.until(lambda: False)
        finally:
            self.cancel()

    def notify(self) -> None:
        self._changed.set()

    def cancel(self) -> None:
        while self._tasks:
            self._tasks.pop().cancel()

    async def _guard(self, job: "Callable[[], Awaitable[None]]") -> None:
        try:
            await job()
        except Exception as error:
            self._failure = self._failure or error
            self.notify()


class Backoff:
    """Waits that double. Each is cut by up to half at random, so that a street does not come back all at once."""

    def __init__(self, min_ms: int, max_ms: int, entropy: "Callable[[int], bytes]") -> None:
        self._min_ms = min_ms
        self._max_ms = max_ms
        self._entropy = entropy
        self.reset()

    def reset(self) -> None:
        self._ceiling_ms = self._min_ms

    def next_ms(self) -> int:
        ceiling_ms = self._ceiling_ms
        self._ceiling_ms = min(2 * ceiling_ms, self._max_ms)
        return ceiling_ms - ceiling_ms * self._entropy(1)[0] // 512
