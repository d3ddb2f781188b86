"""`gridveil key`."""

from pathlib import Path

import click


@click.command()
@click.argument("key_file", type=click.Path(dir_okay=False, path_type=Path), default="headend.key")
def command(key_file: Path) -> None:
    """Print the head-end's public key, for the registrar.

    If KEY_FILE (default headend.key) does not exist, a new secret key is made and kept there.
    """
    from gridveil._daemon.keys import make_key

    is_new = not key_file.exists()
    public = make_key(key_file)
    if is_new:
        click.echo(f"Made {key_file}. Keep a copy: every manifest names this key.", err=True)
    click.echo(public.hex())
