import re
import subprocess
import sys

from click.testing import CliRunner

from gridveil._cli import main
from tests.support import ROOT

EXAMPLE = ROOT / "examples" / "water"


def script(name, text=""):
    command = [sys.executable, EXAMPLE / name]
    return subprocess.run(command, input=text, capture_output=True, text=True, check=True).stdout


def gridveil(command, *words):
    result = CliRunner().invoke(main, [command, str(EXAMPLE / "feeder.toml"), *words], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    assert "check --unit" not in result.output
    return result.stdout


def test_the_meters_cut_the_error_in_litres_a_minute_and_the_intervals_hold(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script("make_data.py")
    gridveil("fit", "history.csv", "--unit", "L", "-o", "water.model")
    scores = {}
    for name in ("base", "track"):
        estimates = gridveil("estimate", "measurements.csv", "--model", "water.model", "--estimator", name)
        scores[name] = [float(number) for number in re.findall(r"[0-9.]+", script("score.py", estimates))]
    (base_rmse, _), (rmse, coverage) = scores.values()
    assert rmse < 0.8 * base_rmse
    assert 0.85 <= coverage <= 0.95
