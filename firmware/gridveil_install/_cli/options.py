"""Arguments that several commands take."""

import re
from pathlib import Path

import click
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey

from gridveil_install._errors import InstallError
from gridveil_install._feeder import as_name
from gridveil_install._registrar import agree

FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
FOLDER = click.Path(file_okay=False, path_type=Path)


def hex_key(text: str) -> bytes:
    digits = re.sub(r"[\s:]", "", text)
    if not re.fullmatch("[0-9a-fA-F]{64}", digits):
        raise click.BadParameter("a public key is 64 hexadecimal digits")
    public = bytes.fromhex(digits)
    try:
        agree(b"", X25519PrivateKey.generate(), public)
    except InstallError as error:
        raise click.BadParameter(str(error)) from None
    return public


feeder_argument = click.argument("feeder_file", type=FILE)
meter_argument = click.argument("meter", type=as_name)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
registrar_option = click.option(
    "--registrar", "folder", type=FOLDER, default="registrar", show_default=True, help="The registrar's folder."
)
