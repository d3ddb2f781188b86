"""A meter's status and limits, in users' units and words."""

from typing import Any

from gridveil_install._feeder import Drop
from gridveil_install._meter_settings import Document
from gridveil_protocol._manifest import DAY_S, MICRO, STEPS_PER_UNIT

_RECORD_VERSION = 1


def status_record(settings: Document, status: dict[str, Any], firmware: str) -> dict[str, Any]:
    def scaled(value: int | None, steps: int) -> float | None:
        return None if value is None else value / steps

    limits = settings["limits"]
    as_given = ("public_key", "boots", "online", "clock_set", "manifest_serial", "group_size", "abstaining")
    return {
        "version": _RECORD_VERSION,
        **{key: settings[key] for key in ("feeder", "drop", "meter")},
        "firmware": firmware,
        **{key: status[key] for key in as_given},
        "current_a": scaled(status["current_ca"], STEPS_PER_UNIT),
        "epsilon": scaled(status["epsilon_micro"], MICRO),
        "daily_budget": status["daily_budget_micro"] / MICRO,
        "budget_left": status["budget_left_micro"] / MICRO,
        "max_epsilon": limits["max_epsilon_micro"] / MICRO,
        "max_daily": limits["max_daily_micro"] / MICRO,
        "min_roster": limits["min_roster"],
        "network_fault": status["board_fault"] or status["network_fault"],
        **{key: status[key] for key in ("ledger_fault", "sensor_note", "last_refusal")},
    }


def status_text(record: dict[str, Any]) -> str:
    reading = "none" if record["current_a"] is None else f"{record['current_a']:.2f} A"
    group = "no manifest yet"
    if record["group_size"]:
        group = f"size {record['group_size']}, manifest {record['manifest_serial']}, ε {record['epsilon']:g} a report"
    rows = {
        "meter": f"{record['meter']!r} at drop {record['drop']!r} of feeder {record['feeder']!r}",
        "public key": record["public_key"],
        "firmware": record["firmware"],
        "reading": _with_note(reading, record["sensor_note"]),
        "broker": _with_note("online" if record["online"] else "offline", record["network_fault"]),
        "clock": "set" if record["clock_set"] else "not set",
        "group": group,
        "budget left": f"ε {record['budget_left']:g} of {record['daily_budget']:g} a day",
        "ceilings": _ceilings(record["max_epsilon"], record["max_daily"], record["min_roster"]),
        "not reporting": record["abstaining"],
        "ledger": record["ledger_fault"] and f"{record['ledger_fault']}; run `gridveil-install recover`",
        "last refused": record["last_refusal"],
    }
    return "\n".join(f"{name:<14} {text}" for name, text in rows.items() if text)


def limits_text(settings: Document) -> str:
    limits = settings["limits"]
    epsilons = limits["max_epsilon_micro"] / MICRO, limits["max_daily_micro"] / MICRO
    return "Ceilings: " + _ceilings(*epsilons, limits["min_roster"])


def ceiling_warnings(settings: Document, drop: Drop) -> list[str]:
    limits, terms = settings["limits"], drop.terms
    if limits["min_roster"] > len(drop.meters):
        return [f"Warning: the drop has fewer than {limits['min_roster']} meters, so this one will not report."]
    if limits["max_epsilon_micro"] < terms.epsilon_micro:
        return [f"Warning: the group's ε is {terms.epsilon_micro / MICRO:g}, so this meter will not report."]
    reports, rounds = limits["max_daily_micro"] // terms.epsilon_micro, DAY_S // terms.interval_s
    return [f"Warning: the daily ceiling pays for {reports} of a day's {rounds} reports."] if reports < rounds else []


def _ceilings(per_report: float, per_day: float, min_roster: int) -> str:
    return f"ε {per_report:g} a report, ε {per_day:g} a day, rosters of at least {min_roster}"


def _with_note(text: str, note: str | None) -> str:
    return f"{text} ({note})" if note else text
