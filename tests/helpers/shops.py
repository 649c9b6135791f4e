"""Random shops with every argument mixed, a check of their plans, and an exhaustive search.

Neither shares code with the library. Time is tried tick by tick, and rules are tested as defined.
"""

import random
import warnings
from fractions import Fraction
from functools import cache
from itertools import combinations
from typing import NamedTuple

import flowbatch as fb
from helpers.cases import FIRST_SEED
from helpers.remembered import remembered

NAMES = ("left", "middle", "right")


class Oven(NamedTuple):
    capacity: int | None = None
    families: tuple | None = None
    available: tuple | None = None  # of (from, to)
    closed: tuple | None = None
    busy_until: int | None = None
    last_family: int | None = None
    energy_factor: int = 1


class Shop(NamedTuple):
    """Some optimum ends by `end`."""

    release: tuple
    family: tuple
    durations: tuple  # for each family, a span or a tuple by number of jobs from 1
    capacity: int
    machines: int
    end: int
    ovens: tuple | None = None
    shifts: tuple | None = None  # of ((from, to), count)
    size: tuple | None = None
    weight: tuple | None = None
    deadline: tuple | None = None
    due: tuple | None = None
    allowed: tuple | None = None
    setups: tuple | None = None  # of ((last, next), (span, cost))
    least: tuple | None = None
    most: tuple | None = None
    hours: tuple | None = None
    closed: tuple | None = None
    not_before: int | None = None
    quota: tuple | None = None
    energy: tuple | None = None  # for each family
    money: tuple | None = None  # wait, late, late_fee, running and fee
    prices: tuple | None = None  # of (from, price). Without money, a tariff
    drop_cost: int | None = None
    budget: int | None = None

    def problem(self):
        machines = dict(self.shifts) if self.shifts else self.machines
        if self.ovens:
            machines = [fb.Machine(NAMES[at], **own._asdict()) for at, own in enumerate(self.ovens)]
        families = {
            label: fb.Family(
                dict(enumerate(spans, 1)) if isinstance(spans, tuple) else spans,
                energy=self.energy and self.energy[label],
            )
            for label, spans in enumerate(self.durations)
        }
        with warnings.catch_warnings(action="ignore", category=fb.FlowbatchWarning):
            return fb.Problem(
                self.release,
                self.deadline,
                family=self.family,
                families=families,
                machines=machines,
                allowed=self.allowed and [[NAMES[m] for m in own] for own in self.allowed],
                setups=self.setups and {pair: fb.Setup(*own) for pair, own in self.setups},
                min_duration=self.least,
                max_duration=self.most,
                hours=self.hours and [*self.hours],
                in_order=False,
                **{
                    name: getattr(self, name)
                    for name in (
                        "capacity",
                        "size",
                        "weight",
                        "due",
                        "closed",
                        "not_before",
                        "quota",
                    )
                },
            )

    @property
    def costs(self):
        if not self.money:
            return {"batch_cost": self.prices and dict(self.prices)}
        wait, late, late_fee, running, fee = self.money
        terms = {"late": late, "late_fee": late_fee, "running": running, "fee": fee}
        return {"costs": fb.Costs(wait, 1, energy=2, price=dict(self.prices or ()) or 1, **terms)}

    def solve(self, **options):
        goal = {"max_batches": self.budget, "drop_cost": self.drop_cost, **self.costs}
        with warnings.catch_warnings(action="ignore", category=fb.FlowbatchWarning):
            return fb.solve(self.problem(), **goal | {"method": "shop"} | options)

    def oven(self, m):
        return self.ovens[m] if self.ovens else Oven()

    def length(self, jobs, m):
        """Of their batch on this machine; or None if they cannot make one."""
        family, oven = self.family[jobs[0]], self.oven(m)
        spans = self.durations[family]
        if {self.family[j] for j in jobs} != {family} or family not in (oven.families or [family]):
            return None
        if isinstance(spans, tuple) and len(jobs) > len(spans):
            return None
        load = sum(self.size[j] if self.size else 1 for j in jobs)
        if load > min(self.capacity, oven.capacity or load):
            return None
        if self.allowed and any(m not in (self.allowed[j] or [m]) for j in jobs):
            return None
        length = spans[len(jobs) - 1] if isinstance(spans, tuple) else spans
        length = max([length, *(self.least[j] for j in jobs if self.least)])
        return (
            None if self.most and any(length > (self.most[j] or length) for j in jobs) else length
        )

    def setup(self, last, family):
        return dict(self.setups or ()).get((last, family), (0, 0))

    def staff(self, t):
        return sum(n for (a, b), n in self.shifts if a <= t < b) if self.shifts else self.machines

    def may_run(self, jobs, m, begins, t, end):
        """Whatever the other batches do."""
        oven = self.oven(m)
        closures = [one for one in (self.closed, oven.closed) if one]
        return (
            all(self.release[j] <= t for j in jobs)
            and all(end <= (self.deadline[j] or end) for j in jobs if self.deadline)
            and t >= (self.not_before or 0)
            and (not self.hours or any(a <= t <= b for a, b in self.hours))
            and (oven.busy_until is None or begins >= oven.busy_until)
            and all(end <= a or b <= begins for a, b in closures)
            and (not oven.available or any(a <= begins and end <= b for a, b in oven.available))
            and not (
                self.shifts and self.setups and any(self.staff(x) <= m for x in range(begins, end))
            )
        )

    def cost(self, jobs, m, setup_cost, t, end):
        wait, late, late_fee, running, fee = self.money or (1, 100, 0, 0, 0)
        has_table = any(isinstance(self.durations[family], tuple) for family in self.family)
        by_flow = has_table or self.least or self.most or self.drop_cost is not None
        total = running * (end - t) + fee
        for j in jobs:
            over = max(end - self.due[j], 0) if self.due and self.due[j] is not None else 0
            own = (
                wait * ((end if by_flow else t) - self.release[j])
                + late * over
                + late_fee * (over > 0)
            )
            total += own * (self.weight[j] if self.weight else 1)
        if not self.money:
            return total + (self.price(t) if self.prices else 0)
        energy = (self.energy[self.family[jobs[0]]] if self.energy else 2) * self.oven(
            m
        ).energy_factor
        return total + setup_cost + Fraction(energy * sum(map(self.price, range(t, end))), end - t)

    def price(self, t):
        return [price for since, price in self.prices or [(0, 1)] if since <= t][-1]

    def dropped(self, jobs):
        weight = sum(self.weight[j] if self.weight else 1 for j in jobs)
        return weight and weight * self.drop_cost * (self.money[0] if self.money else 1)

    def checked_cost(self, schedule):
        """It asserts that the schedule is valid."""
        total, running = self.dropped(schedule.dropped.tolist()), []
        states = [(-99, self.oven(m).last_family) for m in range(self.machines)]
        pairs = zip(schedule.batch_start.tolist(), schedule.batch_machine.tolist(), strict=True)
        for batch, (t, m) in enumerate(pairs):
            jobs = schedule.served[schedule.batch == batch].tolist()
            (free, last), family = states[m], self.family[jobs[0]]
            (span, cost), end = self.setup(last, family), t + self.length(jobs, m)
            assert t - span >= free
            assert self.may_run(jobs, m, t - span, t, end)
            total, states[m] = total + self.cost(jobs, m, cost, t, end), (end, family)
            running += range(t, end)
        assert all(running.count(t) <= self.staff(t) for t in running)
        periods = (schedule.batch_start // self.quota[1]).tolist() if self.quota else []
        assert all(periods.count(period) <= self.quota[0] for period in periods)
        assert self.budget is None or schedule.num_batches <= self.budget
        return total


def last_change(shop):
    def times(value):
        return (
            [time for part in value for time in times(part)]
            if isinstance(value, tuple)
            else [value or 0]
        )

    ovens = tuple((own.available, own.closed, own.busy_until) for own in shop.ovens or ())
    rules = (shop.shifts, shop.hours, shop.closed, shop.not_before, shop.prices)
    return max(time for time in times((shop.release, ovens, rules)) if time < 10**6)


@remembered
def exhaustive(shop):
    """The least cost, as a numerator and a denominator; or None if there is no schedule."""
    options = [
        [
            (frozenset(jobs), jobs, length)
            for count in range(len(shop.release))
            for jobs in combinations(range(len(shop.release)), count + 1)
            if (length := shop.length(jobs, m))
        ]
        for m in range(shop.machines)
    ]
    longest_setup = max((span for _, (span, _) in shop.setups or ()), default=0)

    settled = longest_setup + last_change(shop)

    @cache
    def best(t, m, left, states, in_period, budget):
        """Machine m is the next to decide whether to start a batch at t."""
        if m == shop.machines:
            if sum(free > t for free, _ in states) > shop.staff(t):
                return None
            # Once nothing changes with time, it cannot pay for every machine to stand idle.
            is_idle = all(free <= t - longest_setup for free, _ in states) and not in_period
            if t >= shop.end or (is_idle and (t >= settled or not left)):
                return None if left and shop.drop_cost is None else shop.dropped(left)
            states = tuple((max(free, t - longest_setup), last) for free, last in states)
            in_period = in_period if shop.quota and (t + 1) % shop.quota[1] else 0
            return best(t + 1, 0, left, states, in_period, budget)
        costs, (free, last) = [best(t, m + 1, left, states, in_period, budget)], states[m]
        may_start = free <= t and budget != 0 and not (shop.quota and in_period == shop.quota[0])
        for taken, jobs, length in options[m] if may_start else ():
            family, end = shop.family[jobs[0]], t + length
            if not taken <= left or end > shop.end:
                continue
            span, cost = shop.setup(last, family)
            if t - span >= free and shop.may_run(jobs, m, t - span, t, end):
                after = (*states[:m], (end, family if shop.setups else None), *states[m + 1 :])
                used = in_period + bool(shop.quota)
                rest = best(t, m + 1, left - taken, after, used, budget and budget - 1)
                costs.append(None if rest is None else rest + shop.cost(jobs, m, cost, t, end))
        return min((cost for cost in costs if cost is not None), default=None)

    states = tuple((-99, shop.oven(m).last_family) for m in range(shop.machines))
    least = best(0, 0, frozenset(range(len(shop.release))), states, 0, shop.budget)
    return None if least is None else Fraction(least).as_integer_ratio()


def draw_oven(rng, families, last):
    def maybe(value):
        return value if rng.random() < 0.3 else None

    cuts = sorted(rng.sample(range(1, last + 8), 2))
    return Oven(
        capacity=maybe(rng.randint(2, 3)),
        families=maybe(tuple(rng.sample(range(families), rng.randint(1, families)))),
        available=maybe(((-1, cuts[0]), (rng.choice(cuts), rng.choice([cuts[1] + 9, 10**6])))),
        closed=maybe(tuple(cuts)),
        busy_until=maybe(rng.randint(0, 5)),
        last_family=maybe(rng.randrange(families)),
        energy_factor=maybe(2) or 1,
    )


def draw_shop(seed, jobs):
    rng = random.Random(FIRST_SEED + seed)
    n, families, machines = rng.randint(*jobs), rng.randint(1, 3), rng.choice([1, 2, 2, 3])
    last, capacity = rng.choice([1, 2]) * n, rng.randint(2, 4)
    release = tuple(rng.randint(0, last) for _ in range(n))
    cuts = sorted(rng.sample(range(1, last + 8), 4))
    least = tuple(rng.randint(1, 4) for _ in release)

    def each(draw):
        return tuple(draw(time) for time in release)

    def table():
        return tuple(rng.randint(1, 4) for _ in range(capacity))

    pairs = [(a, b) for a in range(families) for b in range(families)]
    options = {
        "size": each(lambda _: rng.choice([0, 1, 1, 1, 2, 2])),
        "weight": each(lambda _: rng.choice([1, 1, 2, 5])),
        "deadline": each(lambda time: rng.choice([None, time + rng.randint(4, 6 + n)])),
        "due": each(lambda time: rng.choice([None, *range(time, time + 7)])),
        "setups": tuple((pair, (rng.randint(0, 2), rng.randint(0, 3))) for pair in pairs),
        "least": least,
        "most": tuple(rng.choice([None, 4, 4, 5]) for _ in release),
        "hours": ((0, cuts[0]), (cuts[1], cuts[2]), (cuts[3], 10**6)),
        "closed": tuple(cuts[1:3]),
        "not_before": rng.randint(0, 4),
        "quota": (rng.randint(1, 2) + n // 8, rng.randint(2, 5)),
        "energy": tuple(rng.randint(1, 3) for _ in range(families)),
        "money": (
            rng.choice([0, 1, 2]),
            rng.randint(1, 5),
            *(rng.choice([0, 0, 1, 4]) for _ in range(3)),
        ),
        "prices": tuple((t, rng.choice([0, 1, 3, 6])) for t in (-5, *cuts)),
        "drop_cost": rng.randint(2, 9),
        "budget": rng.randint((n + 1) // 2, n),
        "shifts": (
            ((-9, cuts[0]), machines),
            ((cuts[0], cuts[2]), rng.randrange(machines)),
            ((cuts[2], 10**6), rng.randint(1, machines)),
        ),
        "ovens": tuple(draw_oven(rng, families, last) for _ in range(machines)),
    }
    odds = {
        "due": 0.6,
        "money": 0.5,
        "ovens": 0.5,
        "drop_cost": 0.15,
        "hours": 0.15,
        "closed": 0.15,
    }
    chosen = {name: own for name, own in options.items() if rng.random() < odds.get(name, 0.25)}
    if "ovens" in chosen:
        chosen.pop("shifts", None)
        first, *others = chosen["ovens"]  # which can take any job, so that most cases have a plan
        chosen["ovens"] = (first._replace(families=None), *others)
        if rng.random() < 0.5:
            chosen["allowed"] = each(lambda _: rng.choice([(), (0,), (0, machines - 1)]))
    if "least" in chosen and "most" in chosen:
        chosen["most"] = tuple(own + rng.randint(0, 2) for own in least)
    is_short = "least" in chosen
    durations = tuple(
        1 if is_short else table() if rng.random() < 0.15 else rng.randint(1, 4)
        for _ in range(families)
    )
    end = last + 18 + n * (4 + 2 * ("setups" in chosen) + 2 * ("quota" in chosen))
    family = each(lambda _: rng.randrange(families))
    return Shop(release, family, durations, capacity, machines, end, **chosen)
