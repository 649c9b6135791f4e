"""The command's own reader and writer. It needs the `cli` extra.

The readers of files that go beside a log take the `SideOptions`.
"""

# The modules go from bytes (`_reading` and one for each format) to a `Table`, to typed columns
# (`_columns`, `_notation`), to queues of jobs (`_parsing`). Other files do so as a `_side_file`.

# ruff: noqa: E402
from flowbatch._options import require

require("pyarrow", "cli")

from flowbatch._files import replacing
from flowbatch._time.column import Column
from flowbatch.io._closures import read_closures
from flowbatch.io._durations import read_durations
from flowbatch.io._log import Log, read_log
from flowbatch.io._parsing import Queue
from flowbatch.io._shops import read_families, read_machines, read_setups
from flowbatch.io._side_file import SideOptions
from flowbatch.io._tariffs import read_tariff
from flowbatch.io._timetables import StoredTimetable, read_timetable
from flowbatch.io._writing import TABLE_ENDINGS, is_same_file

__all__ = [
    "TABLE_ENDINGS",
    "Column",
    "Log",
    "Queue",
    "SideOptions",
    "StoredTimetable",
    "is_same_file",
    "read_closures",
    "read_durations",
    "read_families",
    "read_log",
    "read_machines",
    "read_setups",
    "read_tariff",
    "read_timetable",
    "replacing",
]
