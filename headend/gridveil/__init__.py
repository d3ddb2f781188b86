"""Live feeder loads from smart meters, with differential privacy for every household."""

from typing import TYPE_CHECKING

from gridveil._errors import GridveilError

__all__ = ["Estimate", "GridveilError", "estimate"]

if TYPE_CHECKING:
    from gridveil._estimators.api import Estimate, estimate
else:
    # numpy and scipy load on first use, so that commands which need neither start quickly.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from gridveil._estimators import api

        globals()[name] = getattr(api, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
