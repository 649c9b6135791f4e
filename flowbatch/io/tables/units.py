"""The units that a log's headings name. Each is used, or stops the command."""

import re
from copy import copy
from fractions import Fraction

from flowbatch.errors import InputError
from flowbatch.io.formats.table import Table
from flowbatch.io.headings import unit_ending, words
from flowbatch.io.settings import option
from flowbatch.io.tables.columns import SPAN_ROLES, Source, Sources
from flowbatch.io.values.notation import Notation, unit_in


def unit_of(table: Table, source: Source, *, spans: bool) -> Fraction | None:
    """The unit in a heading. "min" may mean the least in "duration_min", but not "max_wait_min"."""
    heading = source.name(table)
    if not spans:
        return unit_ending(heading) if len(source.columns) == 1 else None
    if re.search(r"(^|[ _])(min|m)$", heading) and not {"min", "max"} & {*words(heading)[:-1]}:
        return None
    return unit_in(re.sub(r"^min[ _]", "", heading), [])


def notation_of(
    table: Table, source: Source, notation: Notation, *, spans: bool = False
) -> Notation:
    """The file's, but with the column's own unit."""
    own = copy(notation)
    if not notation.is_plain and (spans or notation.form == "number"):
        own.unit = unit_of(table, source, spans=spans) or notation.unit
    return own


def check_units(table: Table, sources: Sources, notation: Notation) -> None:
    """Plain numbers must all count the same, and the releases count the option's unit."""
    if notation.form != "number":
        return
    named = {
        source.name(table): unit
        for role, source in sources._asdict().items()
        if source and (unit := unit_of(table, source, spans=role in SPAN_ROLES))
    }
    if notation.is_plain and len({*named.values()}) > 1:
        raise InputError(
            f"{' and '.join(map(repr, named))} differ in their units. Give that of the releases ",
            ("with ", option("unit"), "."),
        )
    if (
        notation.unit
        and named.get(name := sources.release.name(table), notation.unit) != notation.unit
    ):
        raise InputError(
            f"{name!r} names another unit than ", option("unit"), "; change one or the other."
        )
