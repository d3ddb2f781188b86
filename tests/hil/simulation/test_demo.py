import os
import re
import sqlite3
import subprocess
import sys
import urllib.request
from contextlib import closing

import pytest
from click.testing import CliRunner
from matplotlib.image import imread

from gridveil._pipeline import METHODS
from gridveil_hil._cli import demo, main
from tests.support import eventually


def test_the_demo_ends_by_its_deadline_with_a_table_and_a_plot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "json.py").write_text("raise SystemExit('a file of the user was imported')")
    monkeypatch.setattr(demo, "_LAST_ROUND_S", 0)

    result = CliRunner().invoke(main, ["demo"])

    assert result.exit_code == 0, result.output
    assert result.stdout.startswith("Synthetic homes")
    assert "stopped after 8 of 48 rounds" in result.stderr
    assert "8 rounds of 96 meters: 32 of 32 sums received." in result.stdout
    for method in METHODS:
        assert re.search(rf"^{method} +\d+\.\d\d +-?\d+% +\d+%", result.stdout, re.MULTILINE)
    assert re.search(r"per report +1\s+per day, added up +48\s", result.stdout)
    assert sorted(os.listdir()) == ["gridveil-demo.png", "json.py"]
    assert imread("gridveil-demo.png").std() > 0.05


def test_the_live_demo_serves_its_page_and_raises_an_alarm_until_it_is_stopped(tmp_path):
    command = [sys.executable, "-m", "gridveil_hil", "demo", "--serve"]
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment, start_new_session=True) as run:
        try:
            url = run.stdout.readline().strip()
            assert re.fullmatch(r"http://127\.0\.0\.1:\d+/", url)
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as page:
                assert b"Gridveil" in page.read()
            with closing(sqlite3.connect(next(tmp_path.glob("*/headend/gridveil.db")))) as database:
                overloaded = "SELECT 1 FROM alarms WHERE kind = 'overload' AND subject = 'riverside'"
                eventually(lambda: database.execute(overloaded).fetchall(), timeout_s=240)
        finally:
            run.terminate()
    assert run.returncode == 0
    assert not list(tmp_path.iterdir())
    with pytest.raises(ProcessLookupError):
        os.killpg(run.pid, 0)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--port", "1"], "needs --serve"),
        (["--serve", "--plot", "a.png"], "no plot"),
        (["--plot", "no/a.png"], "no folder"),
    ],
)
def test_options_that_cannot_work_are_refused_at_once(options, cause):
    result = CliRunner().invoke(main, ["demo", *options])
    assert result.exit_code == 2
    assert cause in result.stderr
