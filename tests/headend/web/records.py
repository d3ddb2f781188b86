"""Writing to a store what a head-end would."""

import json
import time

from gridveil._store.store import Changes

TREE = [
    {"name": "a", "parent": "substation", "rating": 100.0, "meters": 3},
    {"name": "b", "parent": "a", "rating": 50.0, "meters": 0},
    {"name": "c", "parent": "a", "rating": None, "meters": 0},
]


def last_round_s():
    return int(time.time()) // 900 * 900 - 900


def beat(store, share="one", state="online", *, clock="wall", age_s=0, problems=()):
    counters = json.dumps({"estimates": 7, "messages_forged": 2})
    row = (share, state, clock, 0.0, time.time() - age_s, json.dumps(problems), counters)
    store.commit(Changes(heartbeat=[row]))


def add_feeders(store, *names, tree=TREE, share="one"):
    away = json.dumps({"m2": "silent"})
    store.commit(
        Changes(
            feeders=[(name, share, 900, "A", "Europe/Zurich", 3, json.dumps(tree)) for name in names],
            meter_groups=[(name, tree[0]["name"], 3, 2, away, 0.5, 52.8, 12.0, 100.5, "{}") for name in names],
        )
    )


def add_rounds(store, name, rounds, line=40.0, tree=TREE):
    """Every line carries `line`, and every drop a quarter of that."""
    store.commit(
        Changes(
            rounds=[(name, at_s, at_s // 900, "track", line, 1.5, 2) for at_s in rounds],
            estimates=[
                (name, at_s, drop["name"], line / 4, 1.0, line, 2.0, 9.0 if drop["meters"] else None, 2, 1, 0)
                for at_s in rounds
                for drop in tree
            ],
            latest=[(max(rounds), abs(line) / 50, name)],
        )
    )


def add_alarm(store, name, raised_s, cleared_s=None, message="line b is over its rating"):
    store.commit(Changes(raised=[(name, "overload", "b", raised_s, cleared_s, message)]))
