"""Read the argument `setups`: one set-up for any change, a mapping by pair, or a matrix."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from flowbatch._model.families import Families, is_missing
from flowbatch._model.money import amount
from flowbatch._model.shop import Machine, Setup, Setups
from flowbatch._model.tick_grid import TickGrid
from flowbatch._support import maxima
from flowbatch._support.arrays import int_array, int_range
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._time.column import Column
from flowbatch._time.timebase import Timebase
from flowbatch._time.units import common_unit
from flowbatch.errors import ArgumentRef, InputError, listed, warn


class Factorized(NamedTuple):
    """A column as its distinct values and a code for each entry, so that each is read only once."""

    distinct: list[Any]
    codes: Ints

    @classmethod
    def of(cls, values: Iterable[Any]) -> "Factorized":
        """Values of different types count as distinct, or True would pass for 1."""
        numbers: dict[tuple[type, Any], int] = {}
        codes = (numbers.setdefault((type(value), value), len(numbers)) for value in values)
        own = np.fromiter(codes, np.int64)
        return cls([value for _, value in numbers], own)

    def first_entries(self) -> Iterable[tuple[int, Any]]:
        """Pair each distinct value with the first entry that has it."""
        return zip(np.unique(self.codes, return_index=True)[1].tolist(), self.distinct, strict=True)

    def looked_up(self, numbers: Mapping[Hashable, int]) -> Ints:
        """Each entry's number in this mapping, or -1 if it has none."""
        return int_array(numbers.get(value, -1) for value in self.distinct)[self.codes]


class GivenSetups(NamedTuple):
    pairs: tuple[Factorized, Factorized] | None  # last and next families; None for any change
    durations: Factorized  # of Column, or None for a change that is forbidden
    costs: Factorized  # of Fraction


def read_setups(
    given: Mapping[str, Any], labels: list[Hashable], base: Timebase
) -> GivenSetups | None:
    """Read `setups` from the arguments of a `Problem` whose jobs have these labels."""
    if (source := given["setups"]) is None:
        return None
    setup, pairs = source if isinstance(source, Setup) else Setup(source), None
    if isinstance(source, Mapping):
        pairs, durations, costs = entries_of_mapping(source)
    elif is_matrix(setup.duration):
        pairs, durations, costs = entries_of_matrix(setup, labels, given["families"])
    else:
        read_setup_span(setup.duration, "setups", base)
        durations, costs = (Factorized([own], int_range(1)) for own in (setup.duration, setup.cost))

    def name(entry: int) -> str:
        pair = pairs and tuple(own.distinct[own.codes[entry]] for own in pairs)
        return f"setups[{pair!r}]" if pair else "setups"

    spans = [read_setup_span(own, name(at), base) for at, own in durations.first_entries()]
    amounts = [amount(own, f"the cost in {name(at)}") for at, own in costs.first_entries()]
    return GivenSetups(pairs, Factorized(spans, durations.codes), Factorized(amounts, costs.codes))


def read_setup_span(source: Any, name: str, base: Timebase) -> Column | None:
    is_endless = isinstance(source, float | np.floating) and source == np.inf
    return None if is_endless else base.read_one_span(source, name)


def entries_of_mapping(
    source: Mapping[Any, Any],
) -> tuple[tuple[Factorized, Factorized], Factorized, Factorized]:
    for pair in source:
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise InputError(f"setups has the key {pair!r}; give (last family, next family).")
    pairs = (
        Factorized.of(last for last, _ in source),
        Factorized.of(following for _, following in source),
    )
    try:
        durations = Factorized.of(
            own.duration if isinstance(own, Setup) else own for own in source.values()
        )
        costs = Factorized.of(own.cost if isinstance(own, Setup) else 0 for own in source.values())
    except TypeError as error:
        raise InputError(
            f"setups has a value of {error}; give a span or a Setup for each pair."
        ) from None
    return pairs, durations, costs


def is_matrix(source: Any) -> bool:
    is_nested = isinstance(source, list | tuple) and all(
        isinstance(row, list | tuple) for row in source
    )
    return is_nested or getattr(source, "ndim", 0) == 2


def entries_of_matrix(
    setup: Setup, labels: list[Hashable], families: Any
) -> tuple[tuple[Factorized, Factorized], Factorized, Factorized]:
    """Read set-ups from each row's family to each column's. A gap, such as NaN, gives none."""
    source: Any = setup.duration
    durations = as_matrix(source, "setups")
    costs = as_matrix(setup.cost, "the cost in setups") if is_matrix(setup.cost) else None
    if costs is not None and costs.shape != durations.shape:
        raise InputError(
            f"setups has shape {durations.shape}, but its cost {costs.shape}; match them."
        )
    if hasattr(source, "index") and hasattr(source, "columns"):
        rows, columns = source.index.tolist(), source.columns.tolist()
    else:
        rows = columns = matrix_labels(durations.shape, labels, families)
    is_gap = (
        np.vectorize(is_missing, [bool])(durations)
        if durations.dtype == object
        else durations != durations
    )
    last, following = np.nonzero(~is_gap)

    def coded(values: Any) -> Factorized:
        if values.dtype == object:
            return Factorized.of(values)
        distinct, codes = np.unique(values, return_inverse=True)
        return Factorized([*distinct], codes)

    own_costs = (
        Factorized([setup.cost][: len(last)], last * 0) if costs is None else coded(costs[~is_gap])
    )
    return (
        (Factorized(rows, last), Factorized(columns, following)),
        coded(durations[~is_gap]),
        own_costs,
    )


def as_matrix(source: Any, name: str) -> Any:
    matrix = np.array(source, object) if isinstance(source, list | tuple) else np.asarray(source)
    if matrix.ndim != 2:
        raise InputError(f"{name} has shape {matrix.shape}; give rows that are all as long.")
    return matrix.astype(object) if matrix.dtype.kind == "U" else matrix


def matrix_labels(shape: tuple[int, ...], labels: list[Hashable], families: Any) -> list[Hashable]:
    """Label a bare matrix. Whole numbers are their own places, and others go as in `families`."""
    size, listed_families = shape[0], [*families] if isinstance(families, Mapping) else []
    if shape[1] == size:
        if all(type(label) is int and 0 <= label < size for label in labels):
            return [*range(size)]
        if len(listed_families) == size and {*labels} <= {*listed_families}:
            return listed_families
        if len(labels) == size:
            warn(
                f"The rows and columns of setups are taken to be {listed(map(repr, labels))}. To "
                "say which they are, list them in families, or give a DataFrame."
            )
            return labels
    raise InputError(
        f"setups has shape {shape}, but the jobs have {len(labels):,} families. Give a row and a "
        "column for each, or a DataFrame that has their labels."
    )


def setup_tables(
    given: GivenSetups | None,
    machines: list[Machine],
    families: Families,
    grid: TickGrid,
    base: Timebase,
) -> Setups | None:
    if given is None:
        return None
    if not families.are_named or len(families.all) > maxima.SETUP_FAMILIES:
        raise InputError(
            (ArgumentRef("setups"), " goes by family, so it needs ", ArgumentRef("family")),
            f", with no more than {maxima.SETUP_FAMILIES:,} labels.",
        )
    column_of = {family.label: number for number, family in enumerate(families.all)}
    lasts = dict.fromkeys([*column_of, None, *(machine.last_family for machine in machines)])
    row_of = {label: row for row, label in enumerate(lasts)}
    is_change = int_range(len(row_of))[:, None] != int_range(len(column_of))
    is_change[row_of[None]] = False

    entry = np.where(is_change, 0, -1)  # for each cell; -1 if there is none
    if given.pairs is not None:
        rows, columns = given.pairs[0].looked_up(row_of), given.pairs[1].looked_up(column_of)
        used = np.flatnonzero((rows >= 0) & (columns >= 0))  # or no job is of that family
        entry[:], entry[rows[used], columns[used]] = -1, used
    if len(left_out := np.argwhere(is_change & (entry < 0))):
        names, next_names = [*row_of], [*column_of]
        pairs = (f"{names[last]!r} to {next_names[following]!r}" for last, following in left_out)
        warn(f"The set-ups leave out {listed(pairs)}, so those take no time and cost nothing.")

    ticks, unit = [*map(grid.length, given.durations.distinct)], common_unit(*given.costs.distinct)
    counts = [cost // unit for cost in given.costs.distinct]
    duration, cost = table_of(ticks, given.durations, entry), table_of(counts, given.costs, entry)
    base.check_range(int(duration.max(initial=0)))
    if cost.max(initial=0) > maxima.TOTAL:
        raise InputError("Totals could overflow: the costs of set-ups have too many digits.")
    forbidden = table_of([own is None for own in given.durations.distinct], given.durations, entry)
    first_rows = tuple(row_of[one.last_family] for one in machines)
    return Setups(duration, cost, unit, first_rows, forbidden > 0 if forbidden.any() else None)


def table_of(distinct: list[int], values: Factorized, entry: Ints) -> Ints:
    """Look up each cell's value by its `entry`. A cell with no entry has 0."""
    return np.append(int_array(min(own, NEVER) for own in distinct)[values.codes], 0)[entry]
