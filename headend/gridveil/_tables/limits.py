"""How large a table may be."""

MIB = 2**20

MAX_TEXT_BYTES = 16 * 1024 * MIB  # after unpacking
MAX_LINE_BYTES = 4 * MIB
MAX_COLUMNS = 100_000
MAX_ROWS = 2_000_000  # times, not the lines of a long table
MAX_VALUES = 400_000_000  # times × meters
MAX_YEARS = 20
MAX_REPEATS = 100  # of one time for one meter
MAX_SKIPPED_LINES = 10_000  # that hold text but no row of the table
MAX_EMPTY_LINES = 5_000_000
HEAD_ROWS = 100  # title rows, the header and the first values must lie within these

# Real tables pack 3 to 30 times; deflate's own limit is about 1,000.
MAX_EXPANSION = 250
EXPANSION_CHECKED_FROM_BYTES = 128 * MIB

MAX_WORKBOOK_BYTES = 256 * MIB  # unpacked
MAX_WORKBOOK_CELLS = 10_000_000  # in the rectangle that holds a sheet's cells
MAX_WORKBOOK_TEXT_BYTES = 1024 * MIB  # if every cell of text held the longest
