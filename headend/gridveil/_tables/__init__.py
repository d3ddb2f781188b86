"""Tables as users have them: load histories, yearly consumption and measurements.

A file passes through `stream` (bytes to lines), `sheet` (lines to cells), `layout` (which cells mean what),
`rows` (cells to numbers and stamps) and `series` (stamps to Unix times). Each step settles what the file itself
shows, notes what it dropped or chose, and otherwise stops and names the option that would settle it.
"""

from gridveil._tables.format import TableFormat
from gridveil._tables.loads import read_history, read_load_table
from gridveil._tables.measurements import Measurements, read_measurements
from gridveil._tables.yearly import YearlyLoads

__all__ = ["Measurements", "TableFormat", "YearlyLoads", "read_history", "read_load_table", "read_measurements"]
