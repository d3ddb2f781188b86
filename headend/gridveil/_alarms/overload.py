"""A line that is probably over its rating, in either direction."""

import math
from dataclasses import dataclass

# Well below any level that raises, so that a line which hovers about its rating makes one alarm.
_CLEAR_PROBABILITY = 0.25
_CLEAR_ROUNDS = 3


def overload_probability(line: float, line_std: float, rating: float) -> float:
    """The probability that the size of a line's current is above its rating."""
    if line_std <= 0:
        return float(abs(line) > rating)
    width = line_std * math.sqrt(2)
    return (math.erfc((rating - line) / width) + math.erfc((rating + line) / width)) / 2


@dataclass(slots=True)
class Overload:
    rounds_to_clear: int = 0

    @property
    def active(self) -> bool:
        return self.rounds_to_clear > 0

    def step(self, probability: float, raise_at: float) -> None:
        if probability >= (_CLEAR_PROBABILITY if self.active else raise_at):
            self.rounds_to_clear = _CLEAR_ROUNDS
        elif self.active:
            self.rounds_to_clear -= 1
