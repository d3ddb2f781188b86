import json
import re

from gridveil_meter._settings import Settings
from tests.support import ROOT


def test_the_manual_has_a_working_example_and_every_setting():
    manual = (ROOT / "docs" / "firmware.md").read_text()
    example = json.loads(re.search("```json(.*?)```", manual, re.DOTALL)[1])
    clamp, p1 = Settings(example), Settings(example | {"sensor": {"kind": "p1", "pin": 5}})
    sections = {"broker": clamp.broker, "wifi": clamp.wifi, "sensor": clamp.sensor | p1.sensor}
    keys = {f"{name}.{key}" for name, section in sections.items() for key in section}
    assert set(re.findall(r"`((?:broker|wifi|sensor)\.\w+)`", manual)) == keys | {"broker.ca"}
