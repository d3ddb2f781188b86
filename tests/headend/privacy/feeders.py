"""Feeder files for the tests of privacy, tradeoff and plan."""

import json

from click.testing import CliRunner

from gridveil._cli import main


def write_feeder(folder, drops=None, *, interval="15min", sigma=5.0, head="voltage = 230", **privacy):
    """`drops` maps each name to its number of meters. They form a line."""
    terms = {"epsilon": 0.1, "clip": [0, 63]} | privacy
    text = f'name = "test"\ninterval = "{interval}"\ntimezone = "UTC"\n{head}\n[substation]\nsigma = {sigma}\n'
    text += "[privacy]\n" + "".join(f"{key} = {value}\n" for key, value in terms.items())
    parent = "substation"
    for index, (name, size) in enumerate((drops or {"d1": 10}).items()):
        meters = json.dumps([f"m{index}-{home}" for home in range(size)])
        text += f"[[drop]]\nname = {json.dumps(name)}\nparent = {json.dumps(parent)}\nmeters = {meters}\n"
        parent = name
    path = folder / "feeder.toml"
    path.write_text(text)
    return path


def gridveil(*words, exit_code=0):
    result = CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)
    assert result.exit_code == exit_code, result.output
    return result


def gridveil_json(*words):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(gridveil(*words, "--json").stdout, parse_constant=refuse)


def flowing(result):
    return " ".join(result.stdout.split())
