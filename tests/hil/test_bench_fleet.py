import json

from click.testing import CliRunner

from gridveil_hil._cli import main
from tests.support import program


def test_a_small_fleet_runs_whole_with_every_sum_right():
    program("mosquitto")
    outcome = CliRunner().invoke(main, ["bench", "fleet", "--meters", "1000", "--json"], catch_exceptions=False)
    result = json.loads(outcome.stdout)
    assert (result["meters_at_15min"], result["rounds_lost"]) == (1000, 0)
    assert (result["fleets"][0]["feeders"], result["fleets"][0]["wrong_sums"]) == (2, 0)
    assert min(result["ratio_to_bare_paho"], result["latency_ms"]) > 0
    assert 5 * 8 < result["stored_bytes_per_drop_round"] < 200
