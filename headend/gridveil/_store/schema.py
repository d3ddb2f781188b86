"""The tables, in SQL that SQLite and PostgreSQL both take. Times are Unix seconds."""

from gridveil._store.database import Database, StoreError

VERSION = 1

TABLES = {
    "schema_version": "version BIGINT NOT NULL",
    "headends": """
        share TEXT PRIMARY KEY,               -- its MQTT client id
        state TEXT NOT NULL,                  -- online or offline
        clock TEXT NOT NULL,                  -- wall or replay
        started_s DOUBLE PRECISION NOT NULL,
        beat_s DOUBLE PRECISION NOT NULL,
        problems TEXT NOT NULL,               -- JSON list of sentences
        counters TEXT NOT NULL                -- JSON object, counted since started_s
    """,
    "feeders": """
        feeder TEXT PRIMARY KEY,
        share TEXT NOT NULL,
        interval_s BIGINT NOT NULL,
        unit TEXT NOT NULL,
        timezone TEXT NOT NULL,
        meters BIGINT NOT NULL,
        tree TEXT NOT NULL,                   -- JSON list of {name, parent, rating, meters}
        round_s BIGINT,                       -- of the latest estimate
        loading DOUBLE PRECISION,             -- its largest |line| / rating
        online BIGINT NOT NULL DEFAULT 0,     -- meters
        alarms BIGINT NOT NULL DEFAULT 0      -- active ones
    """,
    "rounds": """
        feeder TEXT NOT NULL,
        round_s BIGINT NOT NULL,
        number BIGINT NOT NULL,               -- counts the feeder's rounds, so that retention needs no clock
        estimator TEXT NOT NULL,
        substation DOUBLE PRECISION,
        chi2 DOUBLE PRECISION,
        dof BIGINT NOT NULL,
        PRIMARY KEY (feeder, round_s)
    """,
    "estimates": """
        feeder TEXT NOT NULL,
        round_s BIGINT NOT NULL,
        drop_name TEXT NOT NULL,
        load DOUBLE PRECISION NOT NULL,
        load_std DOUBLE PRECISION NOT NULL,
        line DOUBLE PRECISION NOT NULL,
        line_std DOUBLE PRECISION NOT NULL,
        noisy_sum DOUBLE PRECISION,
        roster BIGINT NOT NULL,               -- meters in the sum
        attempts BIGINT NOT NULL,
        rejected BIGINT NOT NULL,             -- 1 if the sum was left out as absurd
        PRIMARY KEY (feeder, round_s, drop_name)
    """,
    "meter_groups": """
        feeder TEXT NOT NULL,
        drop_name TEXT NOT NULL,
        meters BIGINT NOT NULL,
        online BIGINT NOT NULL,
        away TEXT NOT NULL,                   -- JSON object from meter to reason
        epsilon DOUBLE PRECISION NOT NULL,    -- per report
        daily_budget DOUBLE PRECISION NOT NULL,
        spent_day DOUBLE PRECISION NOT NULL,  -- epsilon of the calls in the last day's rounds: no meter spent more
        spent_total DOUBLE PRECISION NOT NULL,
        state TEXT NOT NULL,
        PRIMARY KEY (feeder, drop_name)
    """,
    "alarms": """
        feeder TEXT NOT NULL,
        kind TEXT NOT NULL,
        subject TEXT NOT NULL,
        raised_s BIGINT NOT NULL,
        cleared_s BIGINT,                     -- NULL while active
        message TEXT NOT NULL,
        PRIMARY KEY (feeder, raised_s, kind, subject)
    """,
    # The rest is the head-end's working state.
    "manifests": """
        feeder TEXT NOT NULL,
        drop_name TEXT NOT NULL,
        manifest {blob} NOT NULL,             -- the one in force
        link_keys {blob} NOT NULL,            -- encrypted under the head-end's key
        PRIMARY KEY (feeder, drop_name)
    """,
    "open_rounds": """
        feeder TEXT NOT NULL,
        round_s BIGINT NOT NULL,
        part TEXT NOT NULL,                   -- a drop, or substation
        state TEXT NOT NULL,
        PRIMARY KEY (feeder, round_s, part)
    """,
    "states": """
        feeder TEXT NOT NULL,
        owner TEXT NOT NULL,                  -- an estimator, or alarms
        state {blob} NOT NULL,
        PRIMARY KEY (feeder, owner)
    """,
    "outbox": """
        feeder TEXT NOT NULL,
        number BIGINT NOT NULL,
        topic TEXT NOT NULL,
        payload {blob} NOT NULL,
        retain BIGINT NOT NULL,
        PRIMARY KEY (feeder, number)
    """,
}


def prepare(database: Database, history_options: str = "") -> None:
    """`history_options` ends the definitions of the tables that grow with time."""
    options = dict.fromkeys(("rounds", "estimates"), history_options)
    if not database.tables():
        creations = [
            (f"CREATE TABLE {name} ({columns.replace('{blob}', database.blob_type)}) {options.get(name, '')}", [()])
            for name, columns in TABLES.items()
        ]
        database.write([*creations, ("INSERT INTO schema_version VALUES (?)", [(VERSION,)])])
    check(database)


def check(database: Database) -> None:
    if not database.tables() >= {"schema_version", "feeders"}:
        raise StoreError(f"{database.name}: not a Gridveil database")
    found = database.query("SELECT MAX(version) FROM schema_version")[0][0]
    if found != VERSION:
        raise StoreError(
            f"{database.name}: its schema is version {found}, and this Gridveil reads {VERSION}; upgrade Gridveil"
        )
