from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.signal import lfilter

from gridveil._errors import GridveilError
from gridveil._feeder import Drop
from gridveil._model import fit_model
from gridveil._model.calendar import Calendar
from gridveil._model.spectrum import variance_parts
from gridveil._pipeline import METHODS, FeederEstimator
from gridveil._records import LoadTable, Observation
from gridveil._tables import YearlyLoads
from gridveil_hil._homes import START_S, synthetic_feeder, synthetic_loads
from tests.headend.model.worlds import HOUR_S, fit_totals, history, town


def usual(model, feeder, start_s):
    return model.profile.at(Calendar.of(start_s, feeder.timezone, feeder.interval_s))


def assert_usable(feeder, model):
    mean = model.mean_load
    for method in METHODS:
        estimate = FeederEstimator(feeder, model, method).step(Observation(START_S, mean.sum() + 1, mean + 1))
        assert np.isfinite([estimate.load, estimate.load_std, estimate.line_std, [estimate.chi2] * len(mean)]).all()
        assert estimate.load.sum() == pytest.approx(mean.sum() + 1, abs=4 * feeder.sigma)


def test_the_papers_mean_and_covariance_are_those_of_the_history():
    trial = town()
    days = trial.loads[: trial.split].reshape(14, 24, 4)
    sample = np.cov((days - days.mean(axis=0)).reshape(-1, 4).T)
    assert trial.model.mean_load == pytest.approx(days.mean(axis=(0, 1)), rel=0.01)
    assert trial.model.covariance.diagonal() == pytest.approx(sample.diagonal(), rel=0.25)
    assert trial.model.covariance.sum() == pytest.approx(sample.sum(), rel=0.3)


def test_an_office_among_homes_keeps_its_weekday_pattern():
    feeder, hours = synthetic_feeder(4, 5, interval_s=HOUR_S), np.arange(21 * 24)
    totals = np.random.default_rng(0).normal(50, 3, (len(hours), 4))
    totals[:, 0] += 40 * (hours // 24 % 7 < 5) * (abs(hours % 24 - 12) < 5)
    model = fit_totals(feeder, START_S + HOUR_S * hours, totals)
    tuesday, sunday = (usual(model, feeder, START_S + HOUR_S * (24 * day + 12)).mean for day in (1, 6))
    assert tuesday - sunday == pytest.approx([40, 0, 0, 0], abs=6)


def test_the_daily_pattern_follows_the_clocks_through_daylight_saving():
    zone = ZoneInfo("Europe/Berlin")
    feeder = synthetic_feeder(2, 5, interval_s=HOUR_S, timezone=zone.key)
    start_s = int(datetime(2025, 10, 19, tzinfo=zone).timestamp()) + HOUR_S * np.arange(14 * 24)
    at_seven = np.array([datetime.fromtimestamp(time_s, zone).hour == 7 for time_s in start_s.tolist()])
    totals = np.random.default_rng(0).normal(20, 1, (len(start_s), 2)) + np.outer(at_seven, [60, 0])
    model = fit_totals(feeder, start_s, totals)
    for month in (1, 7):
        times_s = np.array([datetime(2026, month, 6, hour, tzinfo=zone).timestamp() for hour in (6, 7, 8)], dtype=int)
        assert usual(model, feeder, times_s).mean[:, 0] == pytest.approx([20, 80, 20], abs=3)


@pytest.mark.parametrize("gaps", [0, 0.3])
def test_the_spectrum_tells_what_lasts_from_what_does_not(gaps):
    rng, kept = np.random.default_rng(0), np.exp(-900 / (12 * HOUR_S))
    slow = lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=(6000, 6)), axis=0)
    series = np.sqrt(0.6) * rng.normal(size=slow.shape) + np.sqrt(0.4) * slow
    series[rng.random(len(series)) < gaps] = np.nan
    parts = variance_parts(series, 900).mean(axis=0)
    assert (parts[:2].sum(), parts[3:5].sum()) == pytest.approx((0.6, 0.4), abs=0.08)


def test_gaps_leave_the_model_much_as_it_was():
    trial, table = town(), history(town())
    table.values[np.random.default_rng(0).random(table.values.shape) < 0.1] = np.nan
    table.values[50:90] = np.nan
    table.values[200:240, :20] = np.nan
    model = fit_model(trial.feeder, table)
    assert model.mean_load == pytest.approx(trial.model.mean_load, rel=0.04)
    assert model.profile.std.mean(axis=0) == pytest.approx(trial.model.profile.std.mean(axis=0), rel=0.2)


@pytest.mark.parametrize("rounds_kept", [0, 10])
def test_meters_and_drops_without_a_history_are_taken_for_average_homes(rounds_kept):
    trial, table = town(), history(town())
    table.values[rounds_kept:, :20] = np.nan
    table.values[:, 20:25] = np.nan
    model = fit_model(trial.feeder, table)
    assert model.mean_load[1] == pytest.approx(table.values[:, 25:40].mean() * 20, rel=0.02)
    assert model.mean_load[0] == pytest.approx(model.mean_load[1:].mean(), rel=0.02)
    assert model.covariance[0, 0] > 1.5 * trial.model.covariance[0, 0]
    assert any("'d1'" in note and "average homes" in note for note in model.notes)
    assert_usable(trial.feeder, model)


@pytest.mark.parametrize(
    ("drops", "homes", "interval_s", "days"),
    [
        (1, 1, HOUR_S, 4),
        (2, 1, 86_400, 30),
        (3, 2, 6 * HOUR_S, 3),
        (2, 3, 600, 3),
        (3, 3, HOUR_S, 1),
        (3, 3, HOUR_S, 0.1),
    ],
)
def test_any_size_interval_and_length_gives_a_usable_model(drops, homes, interval_s, days):
    feeder = synthetic_feeder(drops, homes, interval_s=interval_s, sigma=0.1)
    table = synthetic_loads(feeder, days)
    model = fit_model(feeder, table)
    assert model.mean_load.sum() == pytest.approx(table.values.sum(axis=1).mean(), rel=0.05)
    assert any("under three days" in note for note in model.notes) == (days < 3)
    assert_usable(feeder, model)


@pytest.mark.parametrize("level", [0.0, 5.0])
def test_loads_that_never_varied_are_not_taken_as_certain(level):
    feeder = synthetic_feeder(3, 2, interval_s=HOUR_S, sigma=0.01)
    model = fit_totals(feeder, START_S + HOUR_S * np.arange(96), np.full((96, 3), level))
    assert model.mean_load == pytest.approx(level)
    estimate = FeederEstimator(feeder, model, "track").step(Observation(START_S, 60.0, np.full(3, np.nan)))
    assert estimate.load == pytest.approx(20, abs=0.1)


def test_a_junction_has_no_load_and_a_drop_without_meters_has_that_of_its_totals():
    trial = town()
    privacy = trial.feeder.drops[0].privacy
    extra = (Drop("junction", "d4", (), privacy), Drop("lights", "junction", (), privacy))
    feeder = replace(trial.feeder, drops=(*trial.feeder.drops, *extra))
    lights = np.random.default_rng(0).normal(9, 1, trial.split)
    totals = np.c_[trial.loads[: trial.split], np.full(trial.split, np.nan), lights]
    model = fit_totals(feeder, history(trial).start_s, totals)
    observation = Observation(START_S, model.profile.mean[0, 0].sum(), np.r_[model.profile.mean[0, 0, :4], np.nan, 0])
    for method in METHODS:
        estimate = FeederEstimator(feeder, model, method).step(observation)
        assert (estimate.load[4], estimate.load_std[4]) == (0, 0)
        assert estimate.line[4] == pytest.approx(9, abs=1.5)
    assert any("'lights'" in note for note in fit_model(feeder, history(trial)).notes)


def test_yearly_consumption_may_lack_a_drop():
    feeder = town().feeder
    model = fit_model(feeder, YearlyLoads(np.array([40.0, np.nan, 60.0, 50.0])))
    assert model.mean_load == pytest.approx([40, 50, 60, 50])
    assert_usable(feeder, model)


def test_a_history_with_nothing_or_with_absurd_loads_is_refused():
    feeder, table = town().feeder, history(town())
    with pytest.raises(GridveilError, match="no round with values"):
        fit_model(feeder, LoadTable(table.start_s, table.columns, table.values * np.nan))
    with pytest.raises(GridveilError, match="no value for any drop"):
        fit_model(feeder, YearlyLoads(np.full(4, np.nan)))
    with pytest.raises(GridveilError, match="too large"):
        fit_model(feeder, YearlyLoads(np.full(4, 1e30)))
