"""Arguments that several commands take."""

import re
from pathlib import Path
from typing import Any

import click
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from gridveil_install._feeder import as_name
from gridveil_install._registrar import agree

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)


class PublicKey(click.ParamType):
    name = "key"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> bytes:
        digits = re.sub(r"[\s:]", "", value)
        if not re.fullmatch("[0-9a-fA-F]{64}", digits):
            self.fail("a public key is 64 hexadecimal digits", param, ctx)
        key = bytes.fromhex(digits)
        agree(b"", X25519PrivateKey.generate(), key)  # refuses a key of low order
        return key


feeder_argument = click.argument("feeder_file", type=FILE)
meter_argument = click.argument("meter", type=as_name)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
registrar_option = click.option(
    "--registrar", "folder", type=FOLDER, default="registrar", show_default=True, help="The registrar's folder."
)
