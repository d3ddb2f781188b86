"""Holds BLAS to one thread. On matrices of this size, its threads made `map` 50 times slower on a busy machine."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from threading import current_thread, main_thread
from typing import Any

from threadpoolctl import ThreadpoolController

from gridveil._records import Floats

_NEVER_THREADED_ENTRIES = 48
_MOST_DROPS = 1024  # beyond which threads repay their waiting


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


def blas_threads_for(sums: Floats) -> AbstractContextManager[object]:
    # The limit is the whole process's, so two threads that set and restored it would leave it wrong.
    if sums.size <= _NEVER_THREADED_ENTRIES or sums.shape[-1] > _MOST_DROPS or current_thread() is not main_thread():
        return nullcontext()
    limit: AbstractContextManager[object] = _libraries().limit(limits=1)
    return limit
