"""Random cases with every rule, tariffs, meters and weights, and two oracles for them."""

import random
from itertools import pairwise
from typing import NamedTuple

import numpy as np

import flowbatch as fb
from helpers.cases import FIRST_SEED
from helpers.oracles import Tick, least_cost, try_everything
from helpers.remembered import remembered

RULES = ("hours", "shifts", "headway", "rate_limit", "tariff", "weight", "deadline")
PLANNERS_RULES = ("closed", "not_before", "busy_until", "quota", "meter")
ENERGY = 12  # which every duration divides, so that costs are whole


class Ruled(NamedTuple):
    """No batch may start after `end`, or else none gains by it."""

    release: tuple
    capacity: int
    duration: int
    machines: int
    end: int
    deadline: tuple | None = None
    hours: tuple | None = None  # of (from, to)
    shifts: tuple | None = None  # of ((from, to), count)
    headway: int | None = None
    rate_limit: tuple | None = None
    tariff: tuple | None = None  # of (from, cost)
    weight: tuple | None = None
    closed: tuple | None = None  # of (from, to)
    not_before: int | None = None
    busy_until: tuple | None = None
    quota: tuple | None = None
    meter: tuple | None = None  # of (from, price)
    fee: int = 0

    @property
    def rule_arguments(self):
        return {
            "machines": dict(self.shifts) if self.shifts else self.machines,
            "hours": self.hours and list(self.hours),
            "closed": self.closed and list(self.closed),
        } | {
            name: getattr(self, name)
            for name in ("headway", "rate_limit", "weight", "not_before", "busy_until", "quota")
        }

    @property
    def costs(self):
        """As arguments of `solve`."""
        if not self.meter:
            return {"batch_cost": self.tariff and dict(self.tariff)}
        return {"costs": fb.Costs(1, 1, fee=self.fee, energy=ENERGY, price=dict(self.meter))}

    def problem(self):
        return fb.Problem(
            self.release,
            self.deadline,
            capacity=self.capacity,
            duration=self.duration,
            **self.rule_arguments,
        )

    def cost(self, t, duration=None):
        def in_force(values, t):
            return [value for since, value in values if since <= t][-1]

        if not self.meter:
            return in_force(self.tariff, t) if self.tariff else 0
        ticks = range(t, t + max(self.duration if duration is None else duration, 1))
        return self.fee + ENERGY * sum(in_force(self.meter, tick) for tick in ticks) // len(ticks)

    def staff(self, t):
        if any(a <= t < b for a, b in self.closed or ()):
            return 0
        there = sum(n for (a, b), n in self.shifts if a <= t < b) if self.shifts else self.machines
        return max(there - sum(t < until for until in self.busy_until or ()), 0)

    def is_open(self, t):
        in_hours = not self.hours or any(a <= t <= b for a, b in self.hours)
        return self.staff(t) > 0 and in_hours and t >= (self.not_before or 0)

    def rows(self, t):
        """Pairs (span, most): at most so many starts in (t - span, t]."""
        if self.duration:
            yield self.duration, self.staff(t)
        if self.headway:
            yield self.headway, 1
        if self.rate_limit:
            yield self.rate_limit[::-1]
        if self.quota:
            yield t % self.quota[1] + 1, self.quota[0]
            yield (
                self.quota[1],
                2 * self.quota[0],
            )  # implied, but a search must remember so far back

    def allows(self, starts):
        """Whether these starts obey every rule of the machines."""
        times = range(min(starts, default=0), max(starts, default=0) + self.duration + 1)
        return all(map(self.is_open, starts)) and all(
            sum(t - span < s <= t for s in starts) <= most
            for t in times
            for span, most in self.rows(t)
        )

    def may_start(self, job, t):
        due = self.deadline and self.deadline[job]
        return self.release[job] <= t and (due is None or t + self.duration <= due)

    def wait(self, job, t):
        return (t - self.release[job]) * (self.weight[job] if self.weight else 1)


def with_planners_rules(case, seed, names=None):
    """Some of the PLANNERS_RULES, beside the case's own."""
    rng = random.Random(FIRST_SEED + seed + 2 * 10**6)
    names = names or [name for name in PLANNERS_RULES if rng.random() < 0.5]
    last = max(case.release)
    cuts = sorted(rng.sample(range(last + 9), 4))
    most = max(n for _, n in case.shifts) if case.shifts else case.machines
    changes = sorted(rng.sample(range(1, last + 12), rng.randint(2, 5 + last // 3)))
    options = {
        "closed": (tuple(cuts[:2]), tuple(cuts[2:])),
        "not_before": rng.randint(0, last + 2),
        "busy_until": tuple(rng.randint(0, last + 5) for _ in range(rng.randint(1, most))),
        "quota": (rng.randint(1, 3), rng.randint(2, 6)),
        "meter": tuple((t, rng.choice([-1, 0, 0, 1, 2, 4])) for t in (-5, *changes)),
    }
    case = case._replace(**{name: options[name] for name in names})
    if case.meter:
        case = case._replace(tariff=None, fee=ENERGY + rng.choice([0, 0, 5]))
    return case._replace(end=case.end + 14 + 2 * len(case.release))


def draw_ruled(seed, jobs, rules=None):
    rng = random.Random(FIRST_SEED + seed)
    rules = rules or [rule for rule in RULES if rng.random() < 0.45]
    n, capacity, duration = (
        rng.randint(*jobs),
        rng.choice([1, 2, 2, 3, 5]),
        rng.choice([0, 1, 2, 3, 3]),
    )
    span = rng.choice([1, 2, 3]) * n * 2 // capacity + 2
    release = tuple(rng.randint(0, span) for _ in range(n))
    cuts = sorted(rng.sample(range(1, span + 9), 4))
    end = cuts[-1] + span + 6 * -(-n // capacity) + 12
    last = rng.choice([cuts[-1] + 3, end, end, end])  # some close too soon
    counts = [rng.choice([0, 1, 1, 2, 3]) for _ in range(4)] + [rng.randint(1, 2)]
    options = {
        "hours": ((rng.randint(-1, 1), cuts[0]), (cuts[1], cuts[2]), (cuts[3], last)),
        "shifts": tuple(zip(pairwise([0, *cuts, last]), counts, strict=True)),
        "headway": rng.randint(1, 3),
        "rate_limit": (rng.randint(2, 3), rng.randint(3, 7)),
        "tariff": tuple((t, rng.choice([0, 1, 3, 6, 10])) for t in (-5, *cuts)),
        "weight": tuple(rng.choice([1, 1, 2, 5]) for _ in release),
        "deadline": tuple(
            rng.choice([None, None, r + duration + rng.randint(1, 12)]) for r in release
        ),
    }
    return Ruled(
        release, capacity, duration, rng.randint(1, 3), end, **{r: options[r] for r in rules}
    )


@remembered
def exhaustive(case):
    """Map each number of batches to its least cost."""

    def tick(t):
        jobs = range(len(case.release)) if case.is_open(t) and t <= case.end else ()
        waits = {job: case.wait(job, t) for job in jobs if case.may_start(job, t)}
        return Tick(waits, case.cost(t), [*case.rows(t)])

    return try_everything(case, map(tick, range(min(case.release), case.end + case.duration + 1)))


@remembered
def time_indexed(case, budget):
    """The least cost by a MILP with a variable for each job and start, or None."""
    times = [t for t in range(case.end + 1) if case.is_open(t)]
    pairs = [(j, t) for j in range(len(case.release)) for t in times if case.may_start(j, t)]
    if not pairs:
        return None
    opened = {t: len(pairs) + i for i, t in enumerate(times)}
    jobs, seats = [{} for _ in case.release], {t: {opened[t]: -case.capacity} for t in times}
    for i, (job, t) in enumerate(pairs):
        jobs[job][i] = seats[t][i] = 1
    rows = [(terms, 1, 1) for terms in jobs] + [(terms, -np.inf, 0) for terms in seats.values()]
    rows += [({i: 1, opened[t]: -1}, -np.inf, 0) for i, (_, t) in enumerate(pairs)]
    for t in range(case.end + case.duration + 1):
        for span, most in case.rows(t):
            rows.append(({opened[s]: 1 for s in times if t - span < s <= t}, 0, most))
    rows.append((dict.fromkeys(opened.values(), 1), 0, budget))
    return least_cost([case.wait(*pair) for pair in pairs], [*map(case.cost, times)], rows)
