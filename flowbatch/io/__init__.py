"""Files to the values that `Problem` and `solve` take, and back. It needs the `cli` extra.

This is the command's own reader. The modules beneath it go from bytes (`_reading` and one for each
format) to a `Table`, to typed columns (`_columns`, `_notation`), to queues of jobs (`_parsing`).
"""

# ruff: noqa: E402
from flowbatch._options import require

require("pyarrow", "cli")

from flowbatch._time.column import Column
from flowbatch.io._log import Log, read_log
from flowbatch.io._parsing import Queue
from flowbatch.io._side_files import (
    StoredTimetable,
    read_durations,
    read_families,
    read_tariff,
    read_timetable,
)
from flowbatch.io._writing import TABLE_ENDINGS, is_same_file, replacing

__all__ = [
    "TABLE_ENDINGS",
    "Column",
    "Log",
    "Queue",
    "StoredTimetable",
    "is_same_file",
    "read_durations",
    "read_families",
    "read_log",
    "read_tariff",
    "read_timetable",
    "replacing",
]
