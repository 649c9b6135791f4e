"""Times of day with no dates, which may pass midnight."""

from dataclasses import replace

import numpy as np

from flowbatch._support.kernel import Ints
from flowbatch._time.clock_text import DAY, HOUR
from flowbatch._time.column import Column
from flowbatch._time.grid import add, as_floats
from flowbatch._time.units import NUMPY_UNITS
from flowbatch.io.formats.table import Table
from flowbatch.io.settings import Settings, option
from flowbatch.io.tables.columns import Source

NEXT_DAY = 6 * HOUR  # a due time this long before its release must be meant for the next day


def check_due_follows_release(
    table: Table, settings: Settings, rows: Ints, release: Column, due: Column, source: Source
) -> None:
    early = np.where(due.missing, 0, as_floats(release) - as_floats(due))
    if early.max(initial=0) <= HOUR:
        return
    row, overnight = int(rows[early.argmax()]), ("pass ", option("overnight"))
    if early.max() >= NEXT_DAY:
        way_out = (
            "that is before its release, so write dates, or for the next day ",
            overnight,
        )
        table.refuse(source.columns, row, way_out)
    settings.notify(
        (
            f"Row {table.row(row)} is due before its release. For the next day, ",
            overnight,
            ".",
        )
    )


def past_midnight(
    table: Table, settings: Settings, rows: Ints, release: Column, others: list[Column | None]
) -> tuple[Column, list[Column | None]]:
    """Add days for --overnight: a long step back, in the file's order, begins a new one."""
    steps = np.diff(as_floats(release), prepend=as_floats(release)[:1])
    if not settings.overnight:
        wraps, back = steps < -12 * HOUR, steps < 0
        runs_on = as_floats(release).max(initial=0) >= DAY  # as GTFS writes the small hours
        if wraps.any() and not runs_on and back.sum() <= wraps.sum() + len(steps) // 5:
            settings.notify(
                (
                    "The times step back past midnight in row "
                    f"{table.row(rows[np.argmax(wraps)])}, but are all read as one day. "
                    "Pass ",
                    option("overnight"),
                    " if a new day begins there.",
                )
            )
        return release, others

    def later(column: Column, days: Ints) -> Column:
        return add(replace(column, values=days, unit=NUMPY_UNITS["D"]), column)

    # A row that is a little out of order around midnight goes back a day.
    release = later(release, np.cumsum(1 * (steps < -HOUR) - (steps > 23 * HOUR)).clip(0))
    due = as_floats(release) - HOUR
    return release, [
        c and later(c, np.ceil((due - as_floats(c)) / DAY).clip(0).astype(np.int64)) for c in others
    ]
