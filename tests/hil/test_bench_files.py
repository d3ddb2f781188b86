import json

from click.testing import CliRunner

from gridveil_hil._cli import main


def test_the_bench_fits_its_own_table_and_reports_each_run():
    arguments = ["bench", "files", "--meters", "70", "--days", "7", "--layout", "long", "--json"]
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    runs = json.loads(result.stdout)["runs"]
    assert list(runs) == ["pyarrow", "read", "fit"]
    assert runs["pyarrow"]["ratio_to_pyarrow"] == 1
    assert all(run["peak_mb"] > 0 and run["cpu_s"] > 0 for run in runs.values())
