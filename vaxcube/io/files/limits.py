"""How large a trial's file may be."""

MAX_BYTES = 250_000_000
MAX_ROWS = 5_000_000
MAX_COLUMNS = 16_384
MAX_CELLS = 50_000_000
#: Of a workbook, unpacked. Its sheets shrink to about a tenth; only a crafted file does better.
MAX_UNPACKED_BYTES = 500_000_000
MAX_PACKING = 200
MAX_SHEETS = 200
#: The header must be among this many rows.
HEADER_ROWS = 100
