"""Choosing a setting, on the selection days alone. Each clip range needs its own fit, so the search climbs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gridveil._feeder import Feeder
from gridveil._plan import MAX_BUDGET
from gridveil._plan.backtest import Backtest
from gridveil._plan.clips import RUNGS
from gridveil._plan.merges import Merges
from gridveil._plan.settings import Candidates, Setting
from gridveil._plan.yardstick import Errors

BUDGETS = (0.1, 0.3, 1.0, 2.0, 3.0, 5.0, 10.0, 20.0, 30.0, 50.0, 100.0, 300.0, MAX_BUDGET)
_FINER_BUDGETS = 7
_PASSES = 2  # the best setting depends on the budget, and the least budget on the setting
_HOPELESS = 1.3  # times the best squared error: more than a better clip range makes up
_WORTH_A_CHANGE = 0.02  # of the squared error, for another interval or a merge


@dataclass(frozen=True)
class Trial:
    setting: Setting
    feeder: Feeder
    errors: Errors


class Search:
    def __init__(
        self,
        candidates: Candidates,
        backtest: Backtest,
        intervals_s: Sequence[int],
        merge_options: Sequence[Merges],
        on_trial: Callable[[Trial], None],
    ) -> None:
        """The first of `intervals_s` is kept unless another is clearly better."""
        self._candidates, self._backtest, self._on_trial = candidates, backtest, on_trial
        self._intervals_s, self._merge_options = intervals_s, merge_options
        self.trials: dict[Setting, Trial] = {}

    def best_for(self, budget: float, rung: int = 0) -> Trial:
        best = latest = self._climb(Setting(budget, self._intervals_s[0], rung))
        for interval_s in self._intervals_s[1:]:
            latest = self._try(replace(latest.setting, interval_s=interval_s))
            if latest.errors.mse < _HOPELESS * best.errors.mse:
                latest = self._climb(latest.setting)
            if _lead(latest, best) > 0:
                best = latest
        unmerged = best.setting
        for merges in self._merge_options:
            trial = self._try(replace(unmerged, merges=merges))
            if _lead(trial, best) > 0 and _lead(trial, best) > self._windfall(trial) / best.errors.mse:
                best = trial
        return self._climb(best.setting)

    def least_for(self, rmse: float) -> tuple[Trial, Trial]:
        """The cheapest trial that reaches this error, or else the most accurate; and the last `best_for`."""
        cheapest = compared = self._least_budget(Setting(MAX_BUDGET, self._intervals_s[0]), rmse)
        for _ in range(_PASSES):
            compared = self.best_for(cheapest.setting.budget, cheapest.setting.rung)
            found = self._least_budget(compared.setting, rmse)
            cheapest = min(found, cheapest, key=lambda trial: (trial.setting.budget, trial.errors.cautious_rmse))
            if cheapest.setting.budget > compared.setting.budget / 1.5:
                break
        return cheapest, compared

    def _windfall(self, merge: Trial) -> float:
        """The squared error that a merge saves even without meters. That is its model's luck, and does not last."""
        unmerged = self._backtest.without_meters(merge.setting.interval_s)
        return unmerged.errors.mse - self._backtest.silenced(merge.feeder).errors.mse

    def _least_budget(self, setting: Setting, rmse: float) -> Trial:
        def first_to_reach(budgets: Sequence[float]) -> Trial:
            trials = self._try_all([replace(setting, budget=budget) for budget in budgets])
            return next((trial for trial in trials if trial.errors.cautious_rmse <= rmse), trials[-1])

        found = first_to_reach(BUDGETS)
        index = BUDGETS.index(found.setting.budget)
        if index and found.errors.cautious_rmse <= rmse:
            between = np.geomspace(BUDGETS[index - 1], BUDGETS[index], _FINER_BUDGETS + 1)[1:]
            found = first_to_reach([round_budget(budget) for budget in between])
        self._on_trial(found)
        return found

    def _climb(self, setting: Setting) -> Trial:
        """To the best clip range. The error has one valley: noise on the wide side, lost peaks on the narrow."""
        best = self._try(setting)
        for step in (-1, 1):
            while (rung := best.setting.rung + step) in RUNGS:
                trial = self._try(replace(setting, rung=rung))
                if trial.errors.mse >= best.errors.mse:
                    break
                best = trial
            if best.setting != setting:
                break
        return best

    def _try(self, setting: Setting) -> Trial:
        if setting not in self.trials:
            self._on_trial(self._try_all([setting])[0])
        return self.trials[setting]

    def _try_all(self, settings: Sequence[Setting]) -> list[Trial]:
        feeders = [self._candidates.feeder_for(setting) for setting in settings]
        for setting, feeder, score in zip(settings, feeders, self._backtest.scores(feeders), strict=True):
            self.trials[setting] = Trial(setting, feeder, score.errors)
        return [self.trials[setting] for setting in settings]


def round_budget(budget: float) -> float:
    return float(f"{budget:.2g}")


def _lead(challenger: Trial, holder: Trial) -> float:
    """The challenger's gain, less what a change must win by to stand out from the chance of these days."""
    needed = max(_WORTH_A_CHANGE, challenger.errors.gain_margin(holder.errors))
    return challenger.errors.gain(holder.errors) - needed
