import json

from pytest import approx  # noqa: PT013

from gridveil_protocol._call import Call
from gridveil_protocol._uplink import SENSOR_DEAD, encode_status


def called(rig):
    calls = [Call(rig.group.manifest, data) for data in rig.calls]
    return [(call.attempt, call.roster) for call in calls]


def amperes(value):
    return approx(value, abs=0.3)


def test_a_full_group_is_called_and_estimated_without_any_wait(rig):
    rig.say(rig.end_interval())
    assert called(rig) == [(0, [0, 1, 2, 3])]
    rig.say(rig.answers())
    assert (rig.drop["sum"], rig.drop["roster"], rig.drop["attempts"]) == (amperes(15), 4, 1)
    assert rig.estimates[-1]["round"] == rig.round_s


def test_a_status_spares_the_wait_and_its_reason_is_kept(rig):
    readies = rig.end_interval()
    home = rig.homes[1]
    status = encode_status(home.link_key, rig.group.manifest.id, rig.round_s, SENSOR_DEAD)
    readies[1] = (f"gridveil/v1/f/d/{home.name}/status", status)
    rig.say(readies)
    rig.say(rig.answers())
    assert (rig.drop["sum"], rig.drop["absent"]) == (amperes(13), [home.name])
    [(online, away)] = rig.query("SELECT online, away FROM meter_groups")
    assert (online, json.loads(away)) == (3, {home.name: "sensor dead"})


def test_a_silent_meter_delays_the_call_by_the_ready_wait(rig):
    rig.say(rig.end_interval()[:3])
    rig.wait(5)
    assert rig.calls == []
    rig.wait(5)
    assert called(rig) == [(0, [0, 1, 2])]


def test_a_meter_whose_will_follows_its_ready_is_not_called(rig):
    first, *others = rig.end_interval()
    rig.say([first, rig.homes[0].meter.will(), *others])
    assert called(rig) == [(0, [1, 2, 3])]


def test_the_same_call_is_repeated_before_an_attempt_is_spent(rig):
    drop = rig.play_round(reporting=(0, 1, 2))
    assert rig.calls[0] == rig.calls[1] == rig.calls[2]
    assert called(rig)[3:] == [(1, [0, 1, 2])]
    assert (drop["sum"], drop["attempt"], drop["attempts"]) == (amperes(7), 1, 2)
    assert rig.reports_charged() == [2, 2, 2, 0]
    assert rig.query("SELECT spent_day, spent_total FROM meter_groups") == [(2000, 2000)]


def test_a_repeat_recovers_a_lost_report_for_free(rig):
    rig.say(rig.end_interval())
    rig.say(rig.answers()[1:])
    rig.wait(10)
    rig.say(rig.answers())
    assert rig.drop["sum"] == amperes(15)
    assert rig.reports_charged() == [1, 1, 1, 1]


def test_a_meter_that_says_ready_again_gets_the_call_again_but_not_endlessly(rig):
    readies = rig.end_interval()
    rig.say(readies)
    for _ in range(50):
        rig.say(readies[:1])
    assert len(set(rig.calls)) == 1
    assert 1 < len(rig.calls) < 10


def test_a_late_report_completes_an_earlier_attempt(rig):
    rig.say(rig.end_interval())
    *prompt, late = rig.answers()
    rig.say(prompt)
    rig.wait(30)
    assert called(rig)[-1][0] == 1
    rig.say([late])
    assert (rig.drop["sum"], rig.drop["attempt"], rig.drop["attempts"]) == (amperes(15), 0, 2)


def test_a_refusal_leads_to_a_new_attempt_at_once(rig):
    rig.say(rig.end_interval())
    rig.homes[3].board.storage.broken = True
    rig.say(rig.answers())
    assert called(rig) == [(0, [0, 1, 2, 3]), (1, [0, 1, 2])]


def test_a_backlog_never_looks_like_a_silent_meter(rig):
    rig.say(rig.end_interval())
    *prompt, queued = rig.answers()
    rig.say(prompt)
    rig.is_heard = False
    rig.wait(600)
    assert (len(rig.calls), rig.estimates) == (1, [])
    rig.say([queued])
    assert rig.drop["sum"] == amperes(15)


def test_an_outage_brings_repeats_but_never_a_new_attempt(rig):
    rig.say(rig.end_interval())
    rig.say(rig.answers(0, 1, 2))
    rig.reconnect()
    rig.wait(120)
    assert len(rig.calls) > 3
    assert len(set(rig.calls)) == 1
    assert (rig.drop["sum"], rig.drop["attempts"]) == (None, 1)


def test_retries_leave_the_budget_that_first_attempts_need(make_rig):
    rig = make_rig(reports_a_day=101)
    drops = [rig.play_round(reporting=reporting) for reporting in ((0, 1, 2), (0, 1, 3))]
    assert [(drop["attempts"], drop["sum"]) for drop in drops] == [(2, amperes(7)), (1, None)]
    assert all(rig.play_round()["roster"] == 4 for _ in range(104))
    assert rig.play_round(reporting=(1, 2, 3))["attempts"] == 2


def test_a_meter_that_keeps_failing_to_report_sits_out_ever_longer(rig):
    attempts = [rig.play_round(reporting=(0, 1, 2))["attempts"] for _ in range(8)]
    rig.restart()
    attempts += [rig.play_round(reporting=(0, 1, 2))["attempts"] for _ in range(7)]
    assert attempts == [2, 2, 1, 1, 1, 1, 2, *[1] * 8]
    assert [rig.play_round()["roster"] for _ in range(2)] == [4, 4]


def test_a_banned_meter_is_shown_with_that_reason(rig):
    for _ in range(3):
        rig.play_round(reporting=(0, 1, 2))
    [(away,)] = rig.query("SELECT away FROM meter_groups")
    assert json.loads(away) == {rig.homes[3].name: "left off the roster for not reporting"}
