from dataclasses import replace

import numpy as np
import pytest

from gridveil._errors import GridveilError
from gridveil._plan import backtest
from gridveil._plan.backtest import Backtest
from gridveil._plan.history import prepare
from gridveil._plan.merges import merged
from gridveil._plan.yardstick import Errors, Yardstick
from tests.headend.plan.homes import hourly_feeder, wandering_loads

FEEDER = hourly_feeder(clip=(0, 16), epsilon=1000)
TABLE = wandering_loads(FEEDER, 16, memory=0.3)
HISTORY = prepare(FEEDER, TABLE, 7200)


def scores(feeder, resolution_s=3600, history=HISTORY):
    return Backtest(history, history.report, Yardstick("loads", resolution_s)).scores([feeder])[0]


def test_days_are_split_in_order_of_time_without_overlap():
    assert (HISTORY.fit, HISTORY.selection, HISTORY.report) == (slice(0, 192), slice(192, 288), slice(288, 384))


def test_a_long_history_gives_its_newest_days_in_whole_rounds_of_the_longest_interval():
    table = wandering_loads(FEEDER, 100)
    history = prepare(FEEDER, replace(table, start_s=table.start_s + 3 * 3600), 4 * 3600)
    assert (len(history.start_s), history.start_s[0] % (4 * 3600)) == (84 * 24, 0)
    assert table.start_s[-1] - history.start_s[-1] == 0
    assert history.report.stop - history.report.start == 14 * 24


def test_gaps_are_filled_or_left_unscored_and_said():
    values = TABLE.values.copy()
    values[:200, 0] = values[300, 7] = values[310:320, 12:] = np.nan
    history = prepare(FEEDER, replace(TABLE, values=values), 3600)
    assert [len(drop.meters) for drop in history.feeder.drops] == [5, 6, 6]
    assert np.argwhere(~history.known).tolist() == [[row, 2] for row in range(310, 320)]
    assert [word in note for word, note in zip(["1 meter", "61 gaps", "too many"], history.notes, strict=True)] == [
        True
    ] * 3
    score = scores(FEEDER, history=history)
    assert score.loads.counts.sum(axis=0).tolist() == [96, 96, 86]
    assert score.lines.counts.sum(axis=0).tolist() == [86, 86, 86]
    assert score.loads.rmse < 0.5


def test_days_without_values_do_not_count():
    values = TABLE.values.copy()
    values[24:144] = np.nan
    with pytest.raises(GridveilError, match="values on 11 whole days"):
        prepare(FEEDER, replace(TABLE, values=values), 3600)


def test_the_pipeline_gets_clipped_sums_with_the_noise_that_the_terms_set(monkeypatch):
    feeder = hourly_feeder(2, 4, clip=(0, 4), epsilon=2, colluders=2, sigma=3)
    table = wandering_loads(feeder, 48)
    history, seen, real = prepare(feeder, table, 3600), [], backtest.estimate_many_series
    monkeypatch.setattr(backtest, "estimate_many_series", lambda cases, *rest: seen.extend(cases) or real(cases, *rest))
    scores(feeder, history=history)
    readings = table.values[history.report].reshape(-1, 2, 4)
    noise = np.array([sums - readings.clip(0, 4).sum(axis=2) for *_, sums in seen])
    assert noise.mean() == pytest.approx(0, abs=0.3)
    assert noise.var() == pytest.approx(2 * 2**2 * 4 / (4 - 2), rel=0.1)
    assert np.std([substation - readings.sum(axis=(1, 2)) for *_, substation, _ in seen]) == pytest.approx(3, rel=0.1)


def test_a_longer_interval_pays_for_what_it_misses_unless_the_yardstick_is_as_coarse():
    loads = HISTORY.loads[HISTORY.report].reshape(-1, 2, 3)
    slower = replace(FEEDER, interval_s=7200)
    assert scores(slower).errors.rmse == pytest.approx(np.sqrt(loads.var(axis=1).mean()), rel=0.02)
    assert scores(slower, 7200).errors.rmse < 0.5


def test_a_merge_is_scored_on_todays_drops_and_pays_for_not_telling_them_apart():
    first, second, _ = (drop.name for drop in FEEDER.drops)
    errors = scores(merged(FEEDER, ((second, first),))).errors.rmse_by_drop
    assert errors[2] < 0.5
    assert errors[0] == pytest.approx(errors[1], rel=0.05)
    assert errors[0] > 4


def test_the_gains_interval_covers_the_true_gain_nine_times_in_ten():
    random, counts, hits = np.random.default_rng(0), np.ones((7, 1)), 0
    for _ in range(1000):
        weather = random.uniform(0.5, 1.5, (7, 1))
        before, after = (Errors(weather * share * random.gamma(50, 1 / 50, (7, 1)), counts) for share in (1, 0.8))
        hits += abs(after.gain(before) - 0.2) <= after.gain_margin(before)
    assert 860 < hits < 930
