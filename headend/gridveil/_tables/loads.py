"""Load tables."""

from pathlib import Path

import numpy as np
import pyarrow.csv

from gridveil._feeder import Feeder
from gridveil._records import LoadTable
from gridveil._tables.format import TableFormat
from gridveil._units import unit_factor


def read_load_table(path: Path, feeder: Feeder, unit: str, table_format: TableFormat | None = None) -> LoadTable:
    table = pyarrow.csv.read_csv(path)
    names = [meter for drop in feeder.drops for meter in drop.meters if meter in table.column_names]
    names = names or [drop.name for drop in feeder.drops if drop.name in table.column_names]
    times = [time if time.tzinfo else time.replace(tzinfo=feeder.timezone) for time in table.column(0).to_pylist()]
    values = np.column_stack([table.column(name).to_numpy() for name in names])
    values = (values * unit_factor(unit, feeder, feeder.interval_s)).astype(np.float32)
    return LoadTable(np.array([time.timestamp() for time in times], dtype=np.int64), tuple(names), values)
