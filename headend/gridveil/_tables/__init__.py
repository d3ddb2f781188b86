"""Tables as users have them: load histories, yearly consumption and measurements."""

from gridveil._tables.format import TableFormat
from gridveil._tables.loads import read_load_table

__all__ = ["TableFormat", "read_load_table"]
