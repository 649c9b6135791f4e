"""Read the arguments of `Problem` that make it a shop."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from flowbatch._model.decisions import DECISIONS, read_groups, read_start_at
from flowbatch._model.families import (
    Families,
    TickFamily,
    as_labels,
    is_missing,
    one_for_each_job,
    read_room,
)
from flowbatch._model.machine_durations import MachineDurations, labels_run
from flowbatch._model.money import amount
from flowbatch._model.route_arguments import ROUTE_ARGUMENTS, of_whole_job, with_lags
from flowbatch._model.routes import Routes
from flowbatch._model.setup_arguments import GivenSetups, read_setups, setup_tables
from flowbatch._model.shop import Machine, TickMachine, TickShop
from flowbatch._model.tick_grid import TickGrid, check_length
from flowbatch._support import maxima
from flowbatch._support.arrays import int_array
from flowbatch._support.kernel import NEVER, Ints, Mask
from flowbatch._support.options import optional_number
from flowbatch._time.closures import read_closures
from flowbatch._time.column import Column
from flowbatch._time.due_dates import read_due
from flowbatch._time.periods import read_periods
from flowbatch._time.timebase import Timebase
from flowbatch.errors import ArgumentRef, InputError, job_ref, listed, warn

SHOP_ARGUMENTS = (
    "due",
    "allowed",
    "setups",
    "min_duration",
    "max_duration",
    *ROUTE_ARGUMENTS,
    *DECISIONS,
)
SHOP_SPANS = ("min_duration", "max_duration", "min_lag", "max_lag")


class ShopTimes(NamedTuple):
    """The times and spans of a shop, before they are on the grid."""

    due: Column | None
    min_duration: Column | None
    max_duration: Column | None
    min_lag: Column | None
    max_lag: Column | None
    start_at: Column | None
    setups: GivenSetups | None
    machine_durations: MachineDurations | None

    @classmethod
    def read(
        cls, given: Mapping[str, Any], labels: list[Hashable], base: Timebase, num_jobs: int
    ) -> "ShopTimes":
        due = read_due(given["due"], given["due_time"], base)
        spans = {
            name: None if given[name] is None else base.read_spans(given[name], name)
            for name in SHOP_SPANS
        }
        start_at = read_start_at(given["start_at"], base)
        for column in filter(None, (due, start_at, *spans.values())):
            check_length(column, num_jobs)
        return cls(
            due=due,
            **spans,
            start_at=start_at,
            setups=read_setups(given, labels, base),
            machine_durations=MachineDurations.read(
                listed_machines(given["machines"]), labels, base
            ),
        )

    @property
    def columns(self) -> list[Column]:
        by_job = (self.due, self.min_duration, self.max_duration, self.min_lag, self.max_lag)
        setups = self.setups.durations.distinct if self.setups else []
        by_machine = self.machine_durations.spans.values() if self.machine_durations else ()
        return [*filter(None, (*by_job, self.start_at, *setups)), *by_machine]


def listed_machines(source: Any) -> list[Machine]:
    """The argument `machines` as a list, which is empty if it gives only their number."""
    if isinstance(source, Machine):
        return [source]
    if not isinstance(source, list | tuple):
        return []
    if not source or not all(isinstance(machine, Machine) for machine in source):
        raise InputError(f"machines is {source!r}; give a number, or a list of flowbatch.Machine.")
    seen = set()
    for machine in source:
        if not isinstance(machine.name, Hashable) or machine.name is None or machine.name in seen:
            raise InputError(f"A machine is called {machine.name!r}; give each a name of its own.")
        seen.add(machine.name)
    return [*source]


def busy_times(given: Mapping[str, Any]) -> Any:
    """The argument `busy_until`, or what the machines say in its place."""
    times = [machine.busy_until for machine in listed_machines(given["machines"])]
    if all(time is None for time in times):
        return given["busy_until"]
    if given["busy_until"] is not None:
        raise InputError(ArgumentRef("busy_until"), " is given by a machine too; leave one out.")
    return times


class OwnDurations(NamedTuple):
    families: list[TickFamily]  # each as long as its quickest job on its quickest machine
    by_job: Ints | None
    by_machine: Ints | None


def own_durations(
    times: ShopTimes,
    families: list[TickFamily],
    is_by_size: list[bool],
    number: Ints,
    grid: TickGrid,
) -> OwnDurations:
    by_machine = None
    if times.machine_durations is not None and len(number):
        by_machine = times.machine_durations.table(families, is_by_size, grid)
        has_own = times.min_duration is not None
        families = times.machine_durations.at_quickest(families, by_machine, has_own)
    if times.min_duration is None:
        return OwnDurations(families, None, by_machine)
    of_family = int_array(family.duration for family in families)
    least = np.maximum(grid.lengths(times.min_duration), of_family[number])
    if least.any() and not least.all():
        raise InputError(
            (job_ref(int(np.argmin(least)), "Job "), " takes no time, but others do. Give it a "),
            (ArgumentRef("min_duration"), " above 0, or give ", ArgumentRef("duration"), "."),
        )
    quickest = np.full(len(families), NEVER if len(number) else 0)
    np.minimum.at(quickest, number, least)
    return OwnDurations([*map(TickFamily.at_least, families, quickest.tolist())], least, by_machine)


def read_shop(
    given: Mapping[str, Any],
    times: ShopTimes,
    families: Families,
    durations: OwnDurations,
    routes: Routes | None,
    grid: TickGrid,
    base: Timebase,
) -> TickShop | None:
    """Gather the shop's features. Return None if every argument is one that other engines know."""
    machines, in_order = listed_machines(given["machines"]), given["in_order"]
    if not isinstance(in_order, bool | np.bool_ | None):
        raise InputError(f"in_order is {in_order!r}; give True, False or None.")
    reasons = [name for name in SHOP_ARGUMENTS if given[name] is not None]
    reasons += ["machines that differ"] * bool(machines)
    reasons += ["a family's energy"] * any(own.energy is not None for own in families.all)
    if families.size is not None:
        reasons += ["a table of durations"] * any(own.capacity for own in families.all)
        if in_order and reasons:
            raise InputError(
                ArgumentRef("in_order", True),
                f" cannot be solved together with {reasons[0]}: the search for that packs jobs in "
                "any order. Leave it out.",
            )
    if not reasons and (in_order is None or in_order or families.size is None):
        return None
    num_jobs = len(families.number)
    due, most = times.due, times.max_duration
    pins = times.start_at and grid.snapped(times.start_at, up=True)
    if routes is not None:
        if num_jobs and not durations.families[0].duration:
            raise InputError(
                "The steps of a route take time; give ", ArgumentRef("duration"), " above 0."
            )
        due = due and of_whole_job(due, routes, base, routes.is_last)
        routes = with_lags(routes, times.min_lag, times.max_lag, grid, base)
    return TickShop(
        due=None if due is None else grid.upper_limits(due, base.origin, num_jobs),
        min_duration=durations.by_job,
        max_duration=None if most is None else grid.upper_limits(most, 0, num_jobs),
        allowed=read_allowed(given["allowed"], machines, num_jobs),
        machines=tuple(read_machine(one, families, given["families"], base) for one in machines),
        setups=setup_tables(times.setups, machines, families, grid, base),
        machine_durations=durations.by_machine,
        routes=routes,
        start_at=None if pins is None else grid.upper_limits(pins, base.origin, num_jobs),
        together=read_groups(given["together"], num_jobs, "together"),
        part_of=read_groups(given["part_of"], num_jobs, "part_of"),
    )


def read_machine(machine: Machine, families: Families, known: Any, base: Timebase) -> TickMachine:
    """Read one `Machine`. `known` is the argument `families`, which may list some with no jobs."""
    own = f" of machine {machine.name!r}"
    capacity: Any = machine.capacity
    if families.size is None:
        capacity = optional_number(capacity, f"capacity{own}", 1)
    available = None
    if machine.available is not None:
        available = read_periods(machine.available, f"available{own}", base)
    return TickMachine(
        name=machine.name,
        capacity=read_room(capacity, f"capacity{own}"),
        runs=families_run(machine, families, known or ()),
        available=available,
        closed=() if machine.closed is None else read_closures(machine.closed, base),
        energy_factor=amount(machine.energy_factor, f"energy_factor{own}"),
        min_load=amount(machine.min_load or 0, f"min_load{own}"),
    )


def families_run(machine: Machine, families: Families, known: Iterable[Hashable]) -> Mask:
    labels = [family.label for family in families.all]
    if (own := labels_run(machine)) is None:
        return np.ones(len(labels), np.bool_)
    if not families.are_named:
        raise InputError(
            f"Machine {machine.name!r} runs only some families, so give ",
            (ArgumentRef("family"), ", to say whose each job is."),
        )
    runs = np.array([label in own for label in labels], np.bool_)
    if (unknown := {*own} - {*labels, *known, *(machine.durations or ())}) and not runs.all():
        warn(
            f"Machine {machine.name!r} runs {listed(sorted(map(repr, unknown)))}, but no job is of "
            "such a family. If a label is mistyped, correct it."
        )
    return runs


def read_allowed(source: Any, machines: list[Machine], num_jobs: int) -> Ints | None:
    if source is None:
        return None
    if not 0 < len(machines) <= maxima.ALLOWED_MACHINES:
        raise InputError(
            (ArgumentRef("allowed"), " names machines, so ", ArgumentRef("machines")),
            f" must list them, and no more than {maxima.ALLOWED_MACHINES}.",
        )
    cells = one_for_each_job(source, num_jobs, "allowed", "names")
    bits = {machine.name: 1 << number for number, machine in enumerate(machines)}
    allowed = np.zeros(num_jobs, np.int64)
    for job, cell in enumerate(cells):
        names = [name for name in as_labels(cell) if not is_missing(name)]
        for name in names or bits:
            if not isinstance(name, Hashable) or name not in bits:
                raise InputError(
                    (job_ref(job, "Job "), f" is allowed on {name!r}, but the machines are "),
                    f"{listed(map(repr, bits))}; use those names.",
                )
            allowed[job] |= bits[name]
    return allowed
