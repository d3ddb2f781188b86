"""The head-end's durable state and history."""

from contextlib import closing
from pathlib import Path

from gridveil._store import schema, sqlite
from gridveil._store.database import Database, StoreError
from gridveil._store.store import Store


def open_store(location: str, share: str) -> Store:
    """Takes the writer's lock, and makes the tables in an empty database."""
    return Store(sqlite.open_writer(Path(location)), share)


def open_reader(location: str) -> Database:
    """A connection that cannot write and never holds up the writer."""
    database = sqlite.open_reader(Path(location))
    try:
        schema.check(database)
    except BaseException:
        database.close()
        raise
    return database


def check_location(location: str) -> None:
    """Raises what `open_store` would, short of the lock, and changes nothing."""
    path = Path(location)
    if not path.parent.is_dir():
        raise StoreError(f"{path}: its folder does not exist")
    if path.exists():
        with closing(sqlite.open_reader(path)) as database:
            if database.tables():
                schema.check(database)
