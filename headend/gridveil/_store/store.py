"""What a head-end loads when it starts, and the changes that it commits as one transaction."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from typing import NamedTuple

from gridveil._store.database import Database, Row, Statement

# Each new round removes up to this many expired ones, so a shorter retention never stalls the head-end.
_PRUNED_PER_ROUND = 16

_FEEDER_TABLES = ("feeders", "meter_groups", "manifests", "open_rounds", "outbox")


class Publication(NamedTuple):
    """A message that stays in the outbox until the broker has acknowledged it."""

    feeder: str
    number: int
    topic: str
    payload: bytes
    retain: int


@dataclass
class Changes:
    """Rows for each table are in the order of its columns in the schema."""

    retired: list[Row] = field(default_factory=list)  # feeder: no longer run, but its history stays
    rewound: list[Row] = field(default_factory=list)  # feeder, the first round to forget
    feeders: list[Row] = field(default_factory=list)  # up to `tree`
    removed_groups: list[Row] = field(default_factory=list)  # feeder, drop
    meter_groups: list[Row] = field(default_factory=list)
    manifests: list[Row] = field(default_factory=list)
    open_rounds: list[Row] = field(default_factory=list)
    closed: list[Row] = field(default_factory=list)  # feeder, round
    rounds: list[Row] = field(default_factory=list)
    estimates: list[Row] = field(default_factory=list)
    latest: list[Row] = field(default_factory=list)  # round, loading, feeder
    states: list[Row] = field(default_factory=list)
    raised: list[Row] = field(default_factory=list)  # rows of `alarms`
    cleared: list[Row] = field(default_factory=list)  # round, feeder, kind, subject
    expired: list[Row] = field(default_factory=list)  # feeder, the newest round number to forget
    outbox: list[Publication] = field(default_factory=list)
    delivered: list[Row] = field(default_factory=list)  # feeder, number
    heartbeat: list[Row] = field(default_factory=list)  # a row of `headends`

    def __bool__(self) -> bool:
        return any(getattr(self, column.name) for column in fields(self))


@dataclass(frozen=True)
class Saved:
    """One feeder's working state."""

    closed_s: int | None  # the latest round that has an estimate
    number: int  # of that round
    groups: dict[str, str]
    manifests: dict[str, tuple[bytes, bytes]]
    open_rounds: list[Row]  # round, part, state
    states: dict[str, bytes]
    alarms: list[Row]  # kind and subject of the active ones


class Store:
    def __init__(self, database: Database, share: str) -> None:
        self._database = database
        self.share = share

    def feeders(self) -> list[str]:
        """Those that this share ran last."""
        return [row[0] for row in self._database.query("SELECT feeder FROM feeders WHERE share = ?", (self.share,))]

    def load(self, feeder: str) -> Saved:
        def rows(columns: str, table: str, rest: str = "") -> list[Row]:
            return self._database.query(f"SELECT {columns} FROM {table} WHERE feeder = ? {rest}", (feeder,))

        latest = rows("round_s, number", "rounds", "ORDER BY round_s DESC LIMIT 1")
        return Saved(
            closed_s=latest[0][0] if latest else None,
            number=latest[0][1] if latest else 0,
            groups={row[0]: row[1] for row in rows("drop_name, state", "meter_groups")},
            manifests={row[0]: (row[1], row[2]) for row in rows("drop_name, manifest, link_keys", "manifests")},
            open_rounds=rows("round_s, part, state", "open_rounds"),
            states={row[0]: row[1] for row in rows("owner, state", "states")},
            alarms=rows("kind, subject", "alarms", "AND cleared_s IS NULL"),
        )

    def outbox(self) -> list[Publication]:
        """What this share's feeders have yet to publish, oldest first."""
        sql = (
            "SELECT outbox.feeder, number, topic, payload, retain FROM outbox"
            " JOIN feeders ON feeders.feeder = outbox.feeder WHERE share = ? ORDER BY number"
        )
        return [Publication(*row) for row in self._database.query(sql, (self.share,))]

    def commit(self, changes: Changes) -> None:
        self._database.write(_statements(changes, self.share))

    def close(self) -> None:
        self._database.close()


def _statements(changes: Changes, share: str) -> Iterator[Statement]:
    # A feeder that another share has taken over is no longer ours to remove.
    for table in reversed(_FEEDER_TABLES):
        owned = "SELECT feeder FROM feeders WHERE feeder = ? AND share = ?"
        yield f"DELETE FROM {table} WHERE feeder IN ({owned})", [(*row, share) for row in changes.retired]
    for table, column in (("rounds", "round_s"), ("estimates", "round_s"), ("alarms", "raised_s")):
        yield f"DELETE FROM {table} WHERE feeder = ? AND {column} >= ?", changes.rewound
    yield _FEEDERS, changes.feeders
    yield "DELETE FROM meter_groups WHERE feeder = ? AND drop_name = ?", changes.removed_groups
    yield _METER_GROUPS, changes.meter_groups
    yield _MANIFESTS, changes.manifests
    yield _OPEN_ROUNDS, changes.open_rounds
    yield "DELETE FROM open_rounds WHERE feeder = ? AND round_s = ?", changes.closed
    yield _ROUNDS, changes.rounds
    yield _ESTIMATES, changes.estimates
    yield "UPDATE feeders SET round_s = ?, loading = ? WHERE feeder = ?", changes.latest
    yield _STATES, changes.states
    yield _CLEAR, changes.cleared
    yield _RAISE, changes.raised
    yield from _pruning(changes.expired)
    yield _COUNT_ONLINE, _distinct(changes.meter_groups + changes.removed_groups, 0)
    yield _COUNT_ALARMS, _distinct(changes.raised + changes.rewound + changes.feeders, 0)
    yield _COUNT_ALARMS, _distinct(changes.cleared, 1)
    yield _OUTBOX, changes.outbox
    yield "DELETE FROM outbox WHERE feeder = ? AND number = ?", changes.delivered
    yield _HEADENDS, changes.heartbeat


def _pruning(expired: list[Row]) -> Iterator[Statement]:
    oldest = f"SELECT round_s, number FROM rounds WHERE feeder = ? ORDER BY round_s LIMIT {_PRUNED_PER_ROUND}"
    last_expired = f"SELECT MAX(round_s) FROM ({oldest}) AS oldest WHERE number <= ?"
    rows: list[Row] = [(feeder, feeder, number) for feeder, number in expired]
    for table, column in (("alarms", "cleared_s"), ("estimates", "round_s"), ("rounds", "round_s")):
        yield f"DELETE FROM {table} WHERE feeder = ? AND {column} <= ({last_expired})", rows


def _distinct(rows: list[Row], column: int) -> list[Row]:
    return [(value,) for value in sorted({row[column] for row in rows})]


def _upsert(table: str, key: str, others: str) -> str:
    columns = [*key.split(), *others.split()]
    updates = ", ".join(f"{column} = excluded.{column}" for column in others.split())
    return (
        f"INSERT INTO {table} ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})"
        f" ON CONFLICT ({', '.join(key.split())}) DO UPDATE SET {updates}"
    )


# Every write is an upsert, so that a commit whose answer was lost can be sent again.
_HEADENDS = _upsert("headends", "share", "state clock started_s beat_s problems counters")
_FEEDERS = _upsert("feeders", "feeder", "share interval_s unit timezone meters tree")
_METER_GROUPS = _upsert(
    "meter_groups", "feeder drop_name", "meters online away epsilon daily_budget spent_day spent_total state"
)
_MANIFESTS = _upsert("manifests", "feeder drop_name", "manifest link_keys")
_OPEN_ROUNDS = _upsert("open_rounds", "feeder round_s part", "state")
_ROUNDS = _upsert("rounds", "feeder round_s", "number estimator substation chi2 dof")
_ESTIMATES = _upsert(
    "estimates", "feeder round_s drop_name", "load load_std line line_std noisy_sum roster attempts rejected"
)
_STATES = _upsert("states", "feeder owner", "state")
_RAISE = _upsert("alarms", "feeder kind subject raised_s", "cleared_s message")
_OUTBOX = _upsert("outbox", "feeder number", "topic payload retain")
_CLEAR = "UPDATE alarms SET cleared_s = ? WHERE feeder = ? AND kind = ? AND subject = ? AND cleared_s IS NULL"
_COUNT_ONLINE = (
    "UPDATE feeders SET online = (SELECT COALESCE(SUM(online), 0) FROM meter_groups"
    " WHERE meter_groups.feeder = feeders.feeder) WHERE feeder = ?"
)
_COUNT_ALARMS = (
    "UPDATE feeders SET alarms = (SELECT COUNT(*) FROM alarms"
    " WHERE alarms.feeder = feeders.feeder AND cleared_s IS NULL) WHERE feeder = ?"
)
