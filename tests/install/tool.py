"""Running `gridveil-install` in this process."""

from click.testing import CliRunner
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from gridveil_install._cli import main

FEEDER = """
name = "north"
interval = "15min"
timezone = "UTC"
voltage = 230
[substation]
sigma = 1
[privacy]
epsilon = 0.5
clip = [0, 63]
[[drop]]
name = "Grüne Gasse/+#"
parent = "substation"
meters = ["ann", "bob", 7, "🏠'\\""]
[[drop]]
name = ".."
parent = "substation"
epsilon = 0.25
meters = ["cy"]
"""


def key(letter):
    return X25519PrivateKey.from_private_bytes(letter.encode() * 32).public_key().public_bytes_raw().hex()


def run(*arguments, typed=None):
    result = CliRunner().invoke(main, list(map(str, arguments)), input=typed, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


def refused(*arguments, typed=None):
    """What it says on stderr."""
    result = CliRunner().invoke(main, list(map(str, arguments)), input=typed, catch_exceptions=False)
    assert result.exit_code != 0, result.output
    return result.stderr
