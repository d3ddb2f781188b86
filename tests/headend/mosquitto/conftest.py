import json

import pytest
import tomli_w
from click.testing import CliRunner

from gridveil._cli import main
from gridveil_hil._process import free_port


class Site:
    """A daemon config, its feeders, and the broker's folder."""

    def __init__(self, root):
        self.root = root
        self.folder = root / "broker files"
        self.port = free_port()
        self.headend_port = next(port for port in iter(free_port, None) if port != self.port)
        (root / "feeders").mkdir()
        self.configure()
        self.feeder("north", {"d1": ["a", "b"], "d2": ["c"]})

    def configure(self, **substation):
        entry = {"file": "feeders", "model": "not-fitted-yet", "substation": substation}
        (self.root / "gridveil.toml").write_text(tomli_w.dumps({"feeders": [entry]}))

    def feeder(self, name, drops, file="north.toml"):
        document = {
            "name": name,
            "interval": "15min",
            "timezone": "UTC",
            "voltage": 230,
            "substation": {"sigma": 5.0},
            "privacy": {"epsilon": 0.5, "clip": [0, 63], "colluders": 0},
            "drop": [{"name": drop, "parent": "substation", "meters": meters} for drop, meters in drops.items()],
        }
        (self.root / "feeders" / file).write_text(tomli_w.dumps(document), encoding="utf-8")

    def run(self, *options):
        ports = ["--port", str(self.port), "--headend-port", str(self.headend_port)]
        arguments = [str(self.root / "gridveil.toml"), "-o", str(self.folder), *ports, *options]
        return CliRunner().invoke(main, ["mosquitto", *arguments], catch_exceptions=False)

    def write(self, *options):
        result = self.run(*options)
        assert result.exit_code == 0, result.output
        return result.output

    def credentials(self):
        files = [json.loads(path.read_text()) for path in (self.folder / "installer").iterdir()]
        return {file["feeder"]: file for file in files}

    def meter_login(self, meter, feeder="north"):
        login = self.credentials()[feeder]["meters"][meter]
        return login["username"], login["password"]

    def login(self, username):
        return username, (self.folder / "logins" / f"{username}.password").read_text().strip()

    def files(self):
        return {path: path.read_bytes() for path in self.folder.rglob("*") if path.is_file()}


@pytest.fixture
def site(tmp_path):
    return Site(tmp_path)
