"""A problem as the rest of the library sees it: exact, and in two kinds of tick."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from flowbatch import _limits
from flowbatch._kernel import NEVER, Ints
from flowbatch._model.jobs import Jobs, release_order
from flowbatch._model.start_limits import as_limits, rules_of, time_to_send
from flowbatch._model.ticks import Ticks, check_range
from flowbatch._time.grid import affine
from flowbatch._time.periods import WEEK, StepFunction
from flowbatch._time.tariff import Tariff
from flowbatch._time.units import common_unit
from flowbatch.errors import ArgumentRef, InputError


class Model:
    """`ticks` are as the caller gave them. `jobs` are sorted, and count in `step` ticks.

    The solver's costs count in `cost_unit`, and leave out `forced_wait`, for the doors to open.
    Under a tariff, its optimum is the true one if no batch starts after the tick `safe`; `reach`
    says how many times further than usual to look.
    """

    def __init__(
        self,
        ticks: Ticks,
        capacity: int | None,
        machines: int,
        tariff: Tariff | None = None,
        reach: int = 1,
    ) -> None:
        if tariff is not None:
            ticks = ticks.including(*tariff.amounts(ticks.base))
        self.ticks, self.capacity, self.machines, self.tariff = ticks, capacity, machines, tariff
        self.safe, self.reach, self.forced_wait = NEVER, reach, 0
        release, latest, rules, prices = ticks.release, ticks.latest, [], None
        if ruled := len(release) and (ticks.calendar or tariff):
            until, final = self.look_ahead()
            rules = list(rules_of(ticks, machines, until).values())
            first, last = ticks.calendar.usable(ticks.duration, ticks.base, until).intervals()
            release = np.maximum(release, np.append(first, 0)[last.searchsorted(release)])
            latest = np.minimum(latest, final)
            if tariff is not None:
                first, last = first[last >= 0].clip(0), last[last >= 0]
                early = first <= ticks.release.max()
                tariff.check_covers(
                    first[early], last[early].clip(0, ticks.release.max()), ticks.base
                )
                prices = tariff.steps(ticks.base, until)

        # Optimal starts are releases, or times at which a rule or a price eases, plus spans. So the
        # solver can count in their common step, and round latest starts down to it, with no loss.
        step = math.gcd(ticks.duration, *ticks.release[:64].tolist())
        if step != 1:
            step = math.gcd(step, int(np.gcd.reduce(ticks.release)))
        if ticks.takes is not None:
            step = math.gcd(step, int(np.gcd.reduce(ticks.takes[1:])))
        for span, steps in [*rules, *([(0, prices)] if prices else [])]:
            doors = steps.values.max() == NEVER and span == 1  # these matter only as they open
            times = steps.changes[(steps.changes > 0) & (steps.values > 0 if doors else True)]
            step = math.gcd(step, 0 if doors else span, int(np.gcd.reduce(times)))
        self.step = step = step or 1
        if step > 1:
            release, latest = release // step, np.where(latest < NEVER, latest // step, latest)
        self.order = release_order(ticks.release, latest)
        if ticks.finish is not None:
            self.order = np.lexsort((ticks.finish, latest, ticks.release))

        fleet = machines if ticks.duration else 1
        jobs = Jobs(release, latest, capacity or 2**62, ticks.duration // step, fleet)
        if ruled:
            jobs = replace(jobs, rules=as_limits(rules, step), until=until // step)
        jobs = self.costed(jobs, prices)
        self.jobs = jobs.take(slice(None) if self.order is None else self.order)
        self.check_totals()
        if ruled:
            forced = release - ticks.release // step
            self.forced_wait = int(forced.sum() if jobs.weight is None else forced @ jobs.weight)

    def look_ahead(self) -> tuple[int, int]:
        """A tick that no optimal start passes, and the last at which any is allowed.

        After the last release all batches but one are full and, but for a tariff, go at once.
        """
        ticks, count = self.ticks, -(-len(self.ticks.release) // (self.capacity or 2**62)) + 1
        latest = int(ticks.release.max())
        until, more = time_to_send(count, latest, ticks, self.machines)
        if more and self.tariff is not None:
            # No batch waits for a lower price longer than that could save, or than prices change.
            least = (
                1 if ticks.weight is None else int(ticks.weight.values.min()) * ticks.weight.unit
            )
            patience = (
                int(np.ptp(self.tariff.costs.clip(0))) * self.tariff.unit / least / ticks.base.unit
            )
            if self.tariff.periods and all(
                p.weekly for p in (*self.tariff.periods, *ticks.calendar.periods)
            ):
                patience = min(patience, 3 * WEEK / ticks.base.unit)
            elif not any(period.weekly for period in self.tariff.periods):
                patience = min(
                    patience, Fraction(max(int(self.tariff.given(ticks.base, 0).changes[-1]), 0))
                )
            self.safe = latest + self.reach * (until - latest + math.ceil(patience))
            until, more = time_to_send(1, self.safe + math.ceil(patience), ticks, self.machines)
            until += math.ceil(patience) * more
        check_range(until, ticks.base)
        return max(until, latest), NEVER if more else until

    def costed(self, jobs: Jobs, prices: StepFunction | None) -> Jobs:
        """Put the weights and the tariff in one unit."""
        weight, self.cost_unit = self.ticks.weight, self.unit
        if weight is None and self.tariff is None:
            return jobs
        values = np.ones_like(jobs.release) if weight is None else weight.values
        second = self.unit * (1 if weight is None else weight.unit)  # a tick's wait at weight 1
        self.cost_unit = second if self.tariff is None else common_unit(second, self.tariff.unit)
        values, costs = affine(values, int(second / self.cost_unit)), None
        if self.tariff is not None and prices is not None:
            costs = StepFunction(
                prices.changes, affine(prices.values, int(self.tariff.unit / self.cost_unit))
            ).coarser(self.step)
        dearest = (
            0 if costs is None else int(costs.values.max()) * (len(values) + len(costs.values))
        )
        if sum(values.tolist()) + dearest > _limits.TOTAL:
            raise InputError(
                "Totals could overflow: the weights or costs have too many digits. Round them."
            )
        return replace(jobs, weight=values, tariff=costs)

    def __len__(self) -> int:
        return len(self.jobs)

    @property
    def unit(self) -> Fraction:
        """The solver's tick, in seconds or plain numbers."""
        return self.ticks.base.unit * self.step

    def given(self, positions: Ints) -> Ints:
        """The caller's numbers for the jobs at these positions in release order."""
        return positions if self.order is None else self.order[positions]

    @property
    def line(self) -> tuple[Ints, Ints, Ints, Ints]:
        """In the solver's terms: releases, latest starts and finishes, and spans by size."""
        jobs, ticks = self.jobs, self.ticks
        finish = np.full_like(jobs.release, NEVER)
        if ticks.finish is not None:
            finish = np.where(ticks.finish < NEVER, ticks.finish // self.step, NEVER)[self.order]
        return (
            jobs.release,
            jobs.latest,
            finish,
            ticks.durations(np.arange(jobs.capacity + 1)) // self.step,
        )

    def at_least(self) -> "Model":
        """The easier problem in which every batch is as quick as the quickest."""
        return Model(replace(self.ticks, takes=None, finish=None), self.capacity, self.machines)

    def under(self, cost: Fraction | Tariff | None) -> "Model":
        """The same problem, with this cost if it is a tariff."""
        if not isinstance(cost, Tariff):
            return self
        return Model(self.ticks, self.capacity, self.machines, cost)

    def reaching(self, starts: Ints) -> "Model":
        """The same problem, looking far enough ahead that these starts are safe."""
        model = self
        while starts.max(initial=0) > model.safe:
            model = Model(self.ticks, self.capacity, self.machines, self.tariff, 4 * model.reach)
        return model

    def subset(self, jobs: Ints, *without: str) -> "Model":
        """The same machines and grid, with only these jobs, and without these rules."""
        calendar = replace(self.ticks.calendar, **dict.fromkeys(without))
        return Model(
            replace(self.ticks.take(jobs), calendar=calendar), self.capacity, self.machines
        )

    def check_totals(self) -> None:
        if self.jobs.top_price > _limits.TOTAL or self.jobs.horizon * self.step >= NEVER:
            words, horizon = self.ticks.base.words, self.jobs.horizon * self.unit
            enough = Fraction(10) ** math.ceil(
                math.log10(2 * self.jobs.top_price * self.unit / _limits.TOTAL)
            )
            raise InputError(
                f"Totals could overflow: {len(self):,} jobs over {words(horizon)}, in steps of "
                f"{words(self.unit)}. Pass ",
                ArgumentRef("resolution"),
                f" of {words(enough)} or more, "
                + "round the weights and costs, " * (self.jobs.weight is not None),
                "or split the problem.",
            )
