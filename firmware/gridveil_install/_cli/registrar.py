"""`gridveil-install registrar`."""

import json
from pathlib import Path

import click

from gridveil_install import _groups as groups
from gridveil_install._cli.options import feeder_argument, hex_key, json_option, meter_argument, registrar_option
from gridveil_install._errors import InstallError
from gridveil_install._feeder import Feeder, as_name, read_feeder
from gridveil_install._register import KEY, Register, make_register, open_register
from gridveil_install._registrar import Group

_drops_option = click.option("--drop", "drops", type=as_name, multiple=True, help="Only this drop. May be repeated.")
_delay_option = click.option(
    "--ready-delay",
    "delay_s",
    type=click.IntRange(min=0),
    metavar="SECONDS",
    help="From an interval's end until the meters speak. Differing delays spread a large fleet's traffic.",
)
_HEADEND_HELP = "The head-end's public key, from `gridveil key`."


@click.group("registrar")
def command() -> None:
    """Vouch for who is in each group, and on what terms. The registrar must not be the operator."""


@command.command()
@registrar_option
def init(folder: Path) -> None:
    """Make a registrar's key and an empty register, and print the public key."""
    make_register(folder)
    with open_register(folder) as register:
        click.echo(register.registrar.public_key.hex())
    click.echo(f"Made {folder}. Back it up, and keep {KEY} from the operator.", err=True)


@command.command()
@feeder_argument
@click.option("--headend-key", type=hex_key, required=True, help=_HEADEND_HELP)
@_drops_option
@_delay_option
@registrar_option
def create(feeder_file: Path, headend_key: bytes, drops: tuple[str, ...], delay_s: int | None, folder: Path) -> None:
    """Start a group for each drop that has none, on the terms in the operator's FEEDER_FILE."""
    feeder = read_feeder(feeder_file)
    with open_register(folder) as register:
        existing = register.groups_of(feeder.name)
        created = [
            Group(feeder.name, drop.name, groups.with_delay(drop.terms, delay_s or 0), headend_key, serial=0)
            for drop in groups.chosen_drops(feeder, drops)
            if drop.name not in existing
        ]
        if not created:
            raise InstallError(f"{feeder_file}: every drop has its group; to change them, use `registrar terms`")
        for group in created:
            register.put(group)
    for group in created:
        click.echo(_description(group))


@command.command()
@feeder_argument
@meter_argument
@click.argument("public_key", type=hex_key)
@click.option("--new-key", is_flag=True, help="Replace the key of a member that was recovered or got a new board.")
@registrar_option
def join(feeder_file: Path, meter: str, public_key: bytes, new_key: bool, folder: Path) -> None:
    """Add METER to its drop's group. Take PUBLIC_KEY from the installer, never from the operator."""
    feeder = read_feeder(feeder_file)
    with open_register(folder) as register:
        group = groups.join(register, feeder, meter, public_key, new_key=new_key)
    announce(register, group, feeder)


@command.command()
@feeder_argument
@meter_argument
@registrar_option
def leave(feeder_file: Path, meter: str, folder: Path) -> None:
    """Take METER out of its group. FEEDER_FILE need no longer list it."""
    feeder = read_feeder(feeder_file)
    with open_register(folder) as register:
        group = groups.group_of(register, feeder.name, meter).left(meter)
        register.put(group)
    announce(register, group, feeder)


@command.command()
@feeder_argument
@click.option("--headend-key", type=hex_key, help=_HEADEND_HELP)
@_drops_option
@_delay_option
@click.option("--yes", is_flag=True, help="Do not ask.")
@registrar_option
def terms(
    feeder_file: Path, headend_key: bytes | None, drops: tuple[str, ...], delay_s: int | None, yes: bool, folder: Path
) -> None:
    """Show how the terms in FEEDER_FILE differ from the groups', and adopt them. Rewrites every manifest."""
    feeder = read_feeder(feeder_file)
    with open_register(folder) as register:
        existing = register.groups_of(feeder.name)
        changed = []
        for group in [existing[drop.name] for drop in groups.chosen_drops(feeder, drops) if drop.name in existing]:
            new_delay_s = group.terms.ready_delay_s if delay_s is None else delay_s
            new_terms = groups.with_delay(feeder.drops[group.drop].terms, new_delay_s)
            proposed = group.under(new_terms, headend_key or group.headend_key)
            if changes := _changes(group, proposed):
                click.echo(f"{group}: {'; '.join(changes)}")
                changed.append(proposed)
            register.put(proposed if changes else group)
        if changed and not yes:
            click.confirm("Vouch for these terms?", abort=True, err=True)
    for group in filter(lambda group: group.members, changed):
        announce(register, group, feeder)
    if not changed:
        click.echo("No group's terms differ.")


@command.command()
@json_option
@registrar_option
def show(as_json: bool, folder: Path) -> None:
    """List the registrar's public key, groups and members."""
    with open_register(folder) as register:
        found = register.groups()
    key = register.registrar.public_key.hex()
    if as_json:
        click.echo(json.dumps({"public_key": key, "groups": [_record(register, group) for group in found]}, indent=2))
        return
    click.echo(f"Registrar's public key: {key}")
    for group in found:
        click.echo(f"\n{_description(group)}; serial {group.serial}")
        for meter, public_key in sorted(group.members.items()):
            click.echo(f"  {public_key.hex()}  {meter!r}")


def announce(register: Register, group: Group, feeder: Feeder, *, to_stderr: bool = False) -> None:
    """Print the manifest's path, and say what must happen next."""
    path = register.manifest_path(group)
    if not group.members:
        click.echo(f"The group is now empty. Have the operator delete {path.name}.", err=True)
        return
    click.echo(path, err=to_stderr)
    click.echo(
        f"Manifest {group.serial} of {group}; members: {len(group.members)}. "
        "Copy it to the head-end's manifests folder and reload the head-end, which relays it to the meters.",
        err=True,
    )
    listed = feeder.drops[group.drop].meters if group.drop in feeder.drops else ()
    if strangers := sorted(set(group.members) - set(listed)):
        click.echo(f"Warning: the head-end will refuse it, as {feeder.path} does not list {strangers}.", err=True)


def _changes(group: Group, proposed: Group) -> list[str]:
    changes = groups.changed_terms(group.terms, proposed.terms)
    if proposed.terms.ready_delay_s != group.terms.ready_delay_s:
        changes.append(f"ready delay {group.terms.ready_delay_s} s -> {proposed.terms.ready_delay_s} s")
    if proposed.headend_key != group.headend_key:
        changes.append(f"head-end key -> {proposed.headend_key.hex()}")
    return changes


def _description(group: Group) -> str:
    return f"{group}: " + ", ".join(f"{name} {value}" for name, value in groups.terms_in_units(group.terms).items())


def _record(register: Register, group: Group) -> dict[str, object]:
    return {
        "feeder": group.feeder,
        "drop": group.drop,
        "serial": group.serial,
        **groups.terms_in_units(group.terms),
        "ready_delay_s": group.terms.ready_delay_s,
        "headend_key": group.headend_key.hex(),
        "members": {meter: key.hex() for meter, key in sorted(group.members.items())},
        "manifest": str(register.manifest_path(group)) if group.members else None,
    }
