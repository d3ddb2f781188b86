"""The registrar's changes to groups, each held to the operator's feeder file so that the head-end accepts it."""

from collections.abc import Sequence

from gridveil_install._errors import InstallError
from gridveil_install._feeder import Drop, Feeder
from gridveil_install._register import Register
from gridveil_install._registrar import Group
from gridveil_protocol._manifest import MICRO, STEPS_PER_UNIT, Terms


def chosen_drops(feeder: Feeder, names: Sequence[str]) -> list[Drop]:
    """All that have meters, if none is named."""
    for name in names:
        if name not in feeder.drops:
            raise InstallError(f"{feeder.path}: has no drop {name!r} with meters")
    if not feeder.drops:
        raise InstallError(f"{feeder.path}: no drop lists any meters")
    return [drop for drop in feeder.drops.values() if drop.name in names or not names]


def with_delay(terms: Terms, ready_delay_s: int) -> Terms:
    return Terms(**(vars(terms) | {"ready_delay_s": ready_delay_s}))


def group_to_join(register: Register, feeder: Feeder, meter: str) -> Group:
    drop = feeder.drop_of(meter)
    groups = register.groups_of(feeder.name)
    if drop.name not in groups:
        raise InstallError(f"{feeder.path}: drop {drop.name!r} has no group; run `gridveil-install registrar create`")
    group = groups[drop.name]
    if changes := changed_terms(group.terms, drop.terms):
        raise InstallError(
            f"{feeder.path}: drop {drop.name!r}: the terms differ from the group's ({'; '.join(changes)}); "
            "if the neighbours agree, adopt them with `gridveil-install registrar terms`"
        )
    for other in groups.values():
        if other is not group and meter in other.members:
            raise InstallError(f"{other}: meter {meter!r} must first leave this group")
    return group


def join(register: Register, feeder: Feeder, meter: str, public_key: bytes, *, new_key: bool) -> Group:
    """Joining again with the same key changes nothing but rewrites the manifest."""
    group = group_to_join(register, feeder, meter)
    if group.members.get(meter) != public_key:
        if meter in group.members and not new_key:
            raise InstallError(f"{group}: meter {meter!r} has another key; if that is meant, pass --new-key")
        group = group.joined(meter, public_key)
    register.put(group)
    return group


def group_of(register: Register, feeder: str, meter: str) -> Group:
    for group in register.groups_of(feeder).values():
        if meter in group.members:
            return group
    raise InstallError(f"feeder {feeder!r}: meter {meter!r} is in no group")


def changed_terms(old: Terms, new: Terms) -> list[str]:
    before, after = terms_in_units(old), terms_in_units(new)
    return [f"{name} {before[name]} -> {value}" for name, value in after.items() if value != before[name]]


def terms_in_units(terms: Terms) -> dict[str, object]:
    """As a feeder file has them."""
    return {
        "epsilon": terms.epsilon_micro / MICRO,
        "daily_budget": terms.daily_budget_micro / MICRO,
        "clip": [terms.clip_low / STEPS_PER_UNIT, terms.clip_high / STEPS_PER_UNIT],
        "colluders": terms.colluders,
        "interval_s": terms.interval_s,
    }
