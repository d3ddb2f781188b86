import pytest

from tests.install.tool import FEEDER, key, run


@pytest.fixture
def office(tmp_path, monkeypatch):
    """The working folder of a registrar who has the feeder file and has created its groups."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "feeder.toml").write_text(FEEDER, encoding="utf-8")
    (tmp_path / "wifi.password").write_text("password\n")
    run("registrar", "init")
    run("registrar", "create", "feeder.toml", "--headend-key", key("h"))
    return tmp_path
