"""From a problem in ticks to the arrays of `shop_records.py`."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from flowbatch._engine.shop.tuning import TUNING
from flowbatch._engine.shop.view.amounts import (
    JOB_COSTS,
    MOST_COST,
    Amounts,
    CostUnit,
    highest_price,
    too_many_digits,
)
from flowbatch._engine.shop.view.calendar import Calendar, ShopHorizon, shop_horizon
from flowbatch._engine.shop.view.routes import in_order, link_steps
from flowbatch._model.batch_costs import check_no_gain
from flowbatch._model.earlier import EarlierPlan
from flowbatch._model.families import TickFamily
from flowbatch._model.ticks import TickProblem
from flowbatch._model.windows import Windows
from flowbatch._support.arrays import int_array, int_range
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.records import Records
from flowbatch._support.shop import SHOP_JOB
from flowbatch._support.shop_records import SHOP_MACHINE, WHOLE, Neighbours, ShopData
from flowbatch._time.grid import whole_steps
from flowbatch._time.meter import Meter
from flowbatch._time.steps import StepFunction
from flowbatch._time.timebase import Timebase


@dataclass(frozen=True, eq=False)
class ShopView:
    """A problem as the shop's kernels take it, and the way back."""

    problem: TickProblem
    data: ShopData  # a plan that is valid here is valid
    relaxed: ShopData  # and no valid plan that ends by the horizon is missing here
    order: Ints  # the problem's number for each job
    step: int  # in ticks
    unit: Fraction  # of cost
    granularity: int  # every plan's cost is a multiple of this
    horizon: ShopHorizon

    @property
    def may_drop(self) -> bool:
        return bool(self.data.jobs["drop_cost"][0] < NEVER)

    @property
    def has_max_lags(self) -> bool:
        return bool((self.data.jobs["max_lag"] < NEVER).any())

    @property
    def sooner_is_no_worse(self) -> bool:
        """Whether, but for prices, an earlier start breaks no rule and costs no more. If not, the
        exhaustive search gives only a bound.
        """
        return not (self.has_max_lags or self.data.has_move_costs)

    @property
    def mixes_durations(self) -> bool:
        """Whether the jobs of some family have different durations."""
        jobs = self.data.jobs
        return len(np.unique(jobs[["family", "min_duration"]])) > len(np.unique(jobs["family"]))

    @property
    def ignores_time(self) -> bool:
        """Whether a plan's cost, and its validity, go only by its batches and their order."""
        data, jobs = self.data, self.data.jobs
        has_costs = any(jobs[name].any() for name in (*JOB_COSTS, "move_cost"))
        has_limits = min(jobs["latest"].min(), jobs["deadline"].min()) < NEVER
        has_calendar = len(data.hours) or len(data.prices) or len(data.quota_edges)
        is_open = (
            len(data.windows) == len(data.machines) and data.windows[:, 1].min() >= data.horizon
        )
        return is_open and not (has_costs or has_limits or has_calendar or data.most_steps > 1)

    @property
    def has_lowest_price(self) -> bool:
        """Whether no price past the horizon is below all those before it."""
        tariff = self.problem.tariff
        if tariff is None or self.horizon.is_settled:
            return True
        return bool(self.data.prices[:, 1].min() <= tariff.costs.clip(0).min())

    @property
    def last_start(self) -> int:
        """The last step at which the horizon keeps no batch from starting."""
        return self.data.horizon - self.problem.longest_duration // self.step - 1


def shop_view(
    problem: TickProblem,
    budget: int | None = None,
    *,
    reaching: int = 0,
    step: int = 0,
    earlier: EarlierPlan | None = None,
) -> ShopView:
    """Lay out a problem that has some jobs, with time for them all after the tick `reaching`.

    By default its step is the largest that loses nothing.
    """
    was = earlier.ticks(problem.base) if earlier and earlier.move_cost else int_range(0)
    to_keep = was[(was >= 0) & (was < NEVER)]
    problem, horizon = problem.as_shop(), shop_horizon(problem, int(to_keep.max(initial=reaching)))
    calendar = Calendar.of(problem, horizon.until)
    step, machines = (
        step or math.gcd(calendar.step(problem), *to_keep.tolist()),
        len(calendar.windows),
    )
    last_step = horizon.until // step
    # A start past the horizon counts as at most twice as late, and a due date may be in the past.
    overdue = 0 if problem.due is None else -int(problem.due.min(initial=0)) // step
    steps = 3 * last_step + overdue
    if max(highest_price(problem) * steps >> 12, int(problem.sizes.max())) > MOST_COST.one:
        raise too_many_digits()
    check_no_gain(problem, horizon.until)
    amounts = Amounts.of(problem, step)
    unit = CostUnit.of(amounts, problem, step, steps)

    capacity = np.array([problem.rooms(machine) for machine in range(machines)])
    jobs = job_records(problem, step, amounts, unit, capacity)
    jobs["was_start"], jobs["was_machine"] = NEVER, -1
    if earlier is not None:
        note_earlier(jobs, earlier, problem.base, step, unit, machines)
    order, setups = jobs["release"].argsort(kind="stable").astype(np.int64), problem.setups
    jobs, by_machine = in_order(jobs, order), problem.machine_durations
    none, parts = np.empty((0, 0), np.int64), unit.energy_parts(amounts, problem, step)
    # With no open time at all, one start in the past stands for the hours.
    hours = calendar.hours // step if len(calendar.hours) else int_array([[-1, -1]])
    data = ShopData(
        jobs,
        *machine_records(problem, calendar.windows, step),
        hours=none if hours.tolist() == [[0, last_step]] else hours,
        capacity=capacity,
        durations=duration_table(problem, step),
        machine_durations=np.zeros_like(capacity) if by_machine is None else by_machine // step,
        setup_time=none if setups is None else setups.duration // step,
        setup_cost=none if setups is None else unit.counted(amounts.setup, setups.cost),
        forbidden=none
        if setups is None or setups.forbidden is None
        else setups.forbidden.astype(np.int64),
        fee=unit.table(amounts.fees, machines),
        energy=unit.table(amounts.energies, machines, parts),
        energy_parts=parts,
        prices=np.empty((0, 3), np.int64)
        if calendar.prices is None
        else price_rows(calendar.prices, step),
        quota_edges=calendar.quota_edges // step,
        quota_left=calendar.quota_left,
        is_metered=isinstance(problem.tariff, Meter),
        counts_flow_time=problem.counts_flow_time,
        running=amounts.running // unit.unit,
        horizon=last_step,
        usual_duration=int(jobs["min_duration"].sum(dtype=object) // len(jobs)) or usual_gap(jobs),
        budget=NEVER if budget is None or budget >= len(problem) else budget,
        most_steps=1 if problem.routes is None else problem.routes.most_steps,
        most_holds=TUNING.most_holds,
        neighbours=neighbours(jobs, capacity.shape[1]),
        has_move_costs=bool(jobs["move_cost"].any()),
    )
    relaxed_machines, relaxed_windows = machine_records(problem, calendar.relaxed_windows, step)
    relaxed = data._replace(
        machines=relaxed_machines, windows=relaxed_windows, has_move_costs=False
    )
    return ShopView(problem, data, relaxed, order, step, *unit, horizon)


def note_earlier(
    jobs: Records, earlier: EarlierPlan, base: Timebase, step: int, unit: CostUnit, machines: int
) -> None:
    """Give each job its place in the earlier plan, and the cost of moving it if it has one."""
    was = earlier.ticks(base)
    jobs["was_start"] = whole_steps(was, step)
    if earlier.machine is not None:
        jobs["was_machine"] = np.where(earlier.machine < machines, earlier.machine, -1)
    most = min(MOST_COST.one, MOST_COST.total // len(jobs))
    jobs["move_cost"] = (was < NEVER) * min(math.ceil(earlier.move_cost / unit.unit), most)


def neighbours(jobs: Records, families: int) -> Neighbours:
    """Sort each family's jobs by release, by due date and by duration, where those differ.

    On a long log, jobs of one duration are still in order of release.
    """
    by_family = jobs["family"].argsort(kind="stable")
    is_pair = np.diff(jobs["family"][by_family]) == 0
    keys = [jobs[name] for name in ("release", "due", "min_duration")]
    keys = [key for key in keys if np.diff(key[by_family])[is_pair].any()] or keys[:1]
    orders = int_array([np.lexsort((key, jobs["family"])) for key in keys])
    edges = jobs["family"][by_family].searchsorted(int_range(families + 1))
    return Neighbours(orders, orders.argsort().astype(np.int64), edges.astype(np.int64))


def usual_gap(jobs: Records) -> int:
    """The mean time between releases. It stands for a duration where batches take no time."""
    return int(jobs["release"][-1]) // len(jobs) + 1


def job_records(
    problem: TickProblem, step: int, amounts: Amounts, unit: CostUnit, capacity: Ints
) -> Records:
    shop, jobs = problem.shop, np.zeros(len(problem), SHOP_JOB)
    assert shop is not None

    def in_steps(ticks: Ints | None) -> Ints:
        if ticks is None:
            return np.full_like(problem.release, NEVER)
        return whole_steps(np.maximum(ticks, -NEVER // 4), step)

    weight = np.ones_like(problem.release) if problem.weight is None else problem.weight.values
    jobs["release"], jobs["latest"] = problem.release // step, in_steps(problem.latest)
    jobs["deadline"], jobs["due"] = in_steps(problem.deadline), in_steps(shop.due)
    for name, amount in (amounts.per_step | amounts.once).items():
        jobs[name] = unit.counted(amount, weight)
    may_drop = problem.objective.may_drop
    jobs["drop_cost"] = unit.counted(amounts.drop_cost, weight) if may_drop else NEVER
    jobs["size"], jobs["family"] = problem.sizes, problem.grouping.number
    largest = capacity.max(axis=0)[jobs["family"]].clip(1, jobs["size"].sum() + 1)
    jobs["size_share"] = np.maximum(jobs["size"] * WHOLE // largest, 1)
    jobs["min_duration"] = problem.least_durations // step
    jobs["max_duration"] = np.minimum(in_steps(shop.max_duration), NEVER - 1)
    jobs["machines"] = -1 if shop.allowed is None else shop.allowed
    jobs["arrival"], jobs["max_lag"] = jobs["release"], NEVER
    jobs["previous"] = jobs["following"] = -1
    if shop.start_at is not None:
        jobs["latest"] = np.minimum(jobs["latest"], in_steps(shop.start_at))
        jobs["release"] = np.where(shop.start_at < NEVER, in_steps(shop.start_at), jobs["release"])
    jobs["group"] = -1 if shop.together is None else shop.together
    jobs["group_size"] = np.bincount(jobs["group"] + 1)[jobs["group"] + 1]
    if shop.routes is not None:
        link_steps(jobs, shop.routes, step)
    return jobs


def machine_records(problem: TickProblem, fleet: list[Windows], step: int) -> tuple[Records, Ints]:
    """The machines and their windows. One that is never there has one window, of no length."""
    each = [
        np.column_stack(own) // step if len(own.opens) else int_array([[0, 0]]) for own in fleet
    ]
    machines = np.zeros(len(fleet), SHOP_MACHINE)
    machines["end_window"] = np.cumsum([*map(len, each)])
    machines["first_window"][1:] = machines["end_window"][:-1]
    machines["min_load"] = [*map(problem.min_load, range(len(fleet)))]
    if problem.setups is not None:
        machines["last_family"] = [*map(problem.setups.first_row, range(len(fleet)))]
    return machines, np.concatenate(each)


def duration_table(problem: TickProblem, step: int) -> Ints:
    """Durations by family and count of jobs. NEVER marks a count that the family does not allow."""

    def most_jobs(family: TickFamily) -> int:
        if family.duration_by_size is not None:
            return len(family.duration_by_size) - 1
        return family.capacity if problem.has_sizes and family.capacity else NEVER

    families = problem.grouping.all
    limits = [most for most in map(most_jobs, families) if most < NEVER]
    counts = int_range(min(max(limits, default=0), len(problem)) + 2)
    table = np.full((len(families), len(counts)), NEVER)
    for row, family in zip(table, families, strict=True):
        possible = counts[counts <= most_jobs(family)]
        row[possible] = family.durations(possible.clip(1)) // step
    return table


def price_rows(prices: StepFunction, step: int) -> Ints:
    times, values = prices.changes // step, prices.values.astype(np.int64)
    return np.column_stack([times, values, np.append(0, (np.diff(times) * values[:-1]).cumsum())])
