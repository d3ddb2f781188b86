"""What a meter's reports cost, under the integer terms that its manifest holds."""

from dataclasses import dataclass, replace
from functools import lru_cache

from gridveil._feeder import Privacy
from gridveil._privacy import DEFAULT_DELTA
from gridveil._privacy.loss import LossDistribution, report_loss
from gridveil._privacy.noise import honest_noise
from gridveil_protocol._manifest import DAY_S, MICRO
from gridveil_protocol._wire import MAX_ATTEMPTS


@dataclass(frozen=True)
class Cost:
    reports: int
    basic: float  # the sum of the reports' ε, which holds with δ = 0
    tight: float  # ε at the chosen δ


@dataclass(frozen=True)
class Reporting:
    """The part of a drop's terms that its cost depends on. Drops that agree on it share one computation."""

    epsilon_micro: int
    width_steps: int
    rounds: int  # a day
    affordable: int  # reports that the ledger allows in any 24 hours

    @classmethod
    def of(cls, privacy: Privacy, interval_s: int) -> "Reporting":
        terms = privacy.terms(interval_s)
        affordable = terms.daily_budget_micro // terms.epsilon_micro
        return cls(terms.epsilon_micro, terms.clip_high - terms.clip_low, DAY_S // interval_s, affordable)

    def silent(self) -> "Reporting":
        return replace(self, affordable=0)

    def usual_reports(self, rounds: int | None = None) -> int:
        """In that many rounds, or else a day, with no retries."""
        return min(rounds or self.rounds, self.affordable)

    def most_reports(self, rounds: int | None = None) -> int:
        """The same against a lying head-end. If it also sets the time, it can close an interval at half length."""
        return min(MAX_ATTEMPTS * (2 * (rounds or self.rounds) + 1), self.affordable)

    @property
    def epsilon(self) -> float:
        return self.epsilon_micro / MICRO

    def loss(self, shift: int | None = None, shape: float = 1.0) -> LossDistribution:
        """Of one report, when the reading moves by `shift` steps or else across the whole clip range."""
        steps = self.width_steps if shift is None else min(shift, self.width_steps)
        return _loss(self.epsilon / self.width_steps, steps, min(shape, 1.0))

    def cost(self, reports_a_day: int, days: int, delta: float) -> Cost:
        basic = self.epsilon_micro * reports_a_day * days / MICRO
        # By way of a day, as dp-accounting trims the tails far better in two steps than in one.
        tight = self.loss().repeated(reports_a_day).repeated(days).epsilon(delta)
        return Cost(reports_a_day * days, basic, min(basic, tight))


def day_cost(privacy: Privacy, interval_s: int, delta: float = DEFAULT_DELTA) -> Cost:
    """A day of reports with no retries."""
    reporting = Reporting.of(privacy, interval_s)
    return reporting.cost(reporting.usual_reports(), 1, delta)


@lru_cache(maxsize=1024)
def _loss(decay: float, shift: int, shape: float) -> LossDistribution:
    return report_loss(honest_noise(decay, shape), shift)
