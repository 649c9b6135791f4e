"""Random cases with families, sizes and every rule that combines, and two oracles for them."""

import random
from itertools import combinations
from typing import NamedTuple

import numpy as np

import flowbatch as fb
from helpers.cases import FIRST_SEED
from helpers.oracles import least_cost
from helpers.remembered import remembered
from helpers.ruled import RULES, Ruled, draw_ruled


class Mixed(NamedTuple):
    """`rules` has the jobs and the calendar. Its duration and capacity are not used."""

    rules: Ruled
    family: tuple
    durations: tuple  # for each family, of a batch of 1, 2, ... jobs
    capacity: tuple
    size: tuple | None = None
    batch_cost: int = 0
    drop_cost: int | None = None

    @property
    def by_size(self):
        return any(len(set(self.durations[f])) > 1 for f in self.family)

    def problem(self):
        rules, families = self.rules, {}
        for label in set(self.family):
            table = dict(enumerate(self.durations[label], 1))
            duration = table if len(set(table.values())) > 1 else table[1]
            families[label] = fb.Family(duration, self.capacity[label])
        return fb.Problem(
            rules.release,
            rules.deadline,
            family=self.family,
            families=families,
            size=self.size,
            **rules.rule_arguments,
        )

    @property
    def costs(self):
        return self.rules.costs if self.has_tariff else {"batch_cost": self.batch_cost}

    @property
    def has_tariff(self):
        return self.rules.tariff or self.rules.meter

    def solve(self, **options):
        return fb.solve(
            self.problem(), method="guided", drop_cost=self.drop_cost, **self.costs, **options
        )

    def cost(self, t, duration=None):
        return self.rules.cost(t, duration) if self.has_tariff else self.batch_cost

    def duration(self, jobs):
        table = self.durations[self.family[jobs[0]]]
        return table[min(len(jobs), len(table)) - 1]

    def batches(self, waiting):
        """Any jobs of a family that fit or, with sizes, its first few."""
        for label in set(self.family):
            own = [job for job in waiting if self.family[job] == label]
            own.sort(key=self.rules.release.__getitem__)
            for count in range(1, len(own) + 1):
                for jobs in [tuple(own[:count])] if self.size else combinations(own, count):
                    if sum(self.size[j] if self.size else 1 for j in jobs) <= self.capacity[label]:
                        yield jobs

    def allows(self, t, end, running, recent):
        rules = self.rules
        return (
            rules.is_open(t)
            and all(sum(e > s for e in running) < rules.staff(s) for s in range(t, end))
            and all(
                sum(t - s < span for s in recent) < most
                for span, most in rules._replace(duration=0).rows(t)
            )
        )


def draw_mixed(seed, jobs, kind=None):
    rng = random.Random(FIRST_SEED + seed + 10**6)
    kind = kind or rng.choice(["plain", "plain", "sizes", "by size", "dropping"])
    takes_weights = kind in ("plain", "sizes")
    names = [rule for rule in RULES if rng.random() < 0.35 and (rule != "weight" or takes_weights)]
    rules = draw_ruled(seed, jobs, names or ["headway"])
    rules = rules if names else rules._replace(headway=None)
    n, count, instant = len(rules.release), rng.randint(1, 3), rng.random() < 0.05
    family = tuple(rng.randrange(count) for _ in range(n))
    capacity = tuple(
        rng.randint(5, 9) if kind == "sizes" else rng.randint(1, 3) for _ in range(count)
    )
    durations = tuple((0 if instant else rng.randint(1, 4),) for _ in capacity)
    if kind == "by size" or (kind == "dropping" and rng.random() < 0.3):
        durations = tuple(tuple(rng.randint(1, 4) for _ in range(most)) for most in capacity)
    if rules.deadline:
        due = [0] * count
        deadline = [None] * n
        for job in sorted(range(n), key=rules.release.__getitem__):
            own = rules.release[job] + rng.choice([4, 5, 6, 8, 12, 16, 10**6])
            due[family[job]] = max(due[family[job]], own)
            deadline[job] = due[family[job]] if due[family[job]] < 10**6 else None
        rules = rules._replace(deadline=tuple(deadline))
    return Mixed(
        rules._replace(end=rules.end + 7 * n),
        family,
        durations,
        capacity,
        size=tuple(rng.randint(0, 5) for _ in range(n)) if kind == "sizes" else None,
        batch_cost=rng.choice([0, 0, 2, 7, 30]),
        drop_cost=rng.randint(0, 14) if kind == "dropping" else None,
    )


@remembered
def exhaustive(case):
    """Map each number of batches to its least objective, by trying any batch at any tick."""
    rules, counts_flow = case.rules, case.by_size or case.drop_cost is not None
    memory = max(
        rules.headway or 0,
        *(pair[1] for pair in (rules.rate_limit or (0, 0), rules.quota or (0, 0))),
    )
    best, states = {}, {(tuple(range(len(case.family))), (), (), 0): 0}
    for t in range(rules.end + 1):
        later = {}
        while states:
            states, before = {}, states
            for (left, running, recent, sent), total in before.items():
                if not left or case.drop_cost is not None:
                    whole = total + len(left) * (case.drop_cost or 0)
                    best[sent] = min(best.get(sent, whole), whole)
                # A state that is no cheaper than a whole schedule of no more batches leads nowhere.
                if any(count <= sent + 1 and whole <= total for count, whole in best.items()):
                    continue
                ongoing = tuple(end for end in running if end > t + 1)
                state = left, ongoing, tuple(s for s in recent if t + 1 - s < memory), sent
                later[state] = min(later.get(state, total), total)
                for jobs in case.batches(left):
                    end = t + case.duration(jobs)
                    if all(
                        rules.release[j] <= t
                        and end <= ((rules.deadline and rules.deadline[j]) or end)
                        for j in jobs
                    ) and case.allows(t, end, running, recent):
                        cost = total + case.cost(t, end - t)
                        cost += sum(rules.wait(j, end if counts_flow else t) for j in jobs)
                        rest = tuple(job for job in left if job not in jobs)
                        state = rest, tuple(sorted((*running, end))), (*recent, t), sent + 1
                        states[state] = min(states.get(state, cost), cost)
        states = later
    return best


@remembered
def time_indexed(case, budget):
    """The least objective by a MILP, or None. It takes one duration a family, and no sizes."""
    rules, labels = case.rules, sorted(set(case.family))
    duration = {label: case.durations[label][0] for label in labels}
    times = [t for t in range(rules.end + 1) if rules.is_open(t)]
    pairs = [
        (job, t)
        for job, label in enumerate(case.family)
        for t in times
        if rules._replace(duration=duration[label]).may_start(job, t)
    ]
    opened = {
        (f, t): len(pairs) + i for i, (f, t) in enumerate((f, t) for f in labels for t in times)
    }
    jobs = [{} for _ in case.family]
    seats = {key: {at: -case.capacity[key[0]]} for key, at in opened.items()}
    rows = [(dict.fromkeys(opened.values(), 1), 0, budget)]
    for i, (job, t) in enumerate(pairs):
        jobs[job][i] = seats[case.family[job], t][i] = 1
        rows.append(({i: 1, opened[case.family[job], t]: -1}, -np.inf, 0))
    rows += [(terms, 1, 1) for terms in jobs] + [(terms, -np.inf, 0) for terms in seats.values()]
    for t in range(rules.end + 5):
        running = {at: 1 for (f, s), at in opened.items() if s <= t < s + duration[f]}
        rows.append((running, 0, rules.staff(t)))
        for span, most in rules._replace(duration=0).rows(t):
            rows.append(({at: 1 for (_, s), at in opened.items() if t - span < s <= t}, 0, most))
    return least_cost(
        [rules.wait(*p) for p in pairs], [case.cost(t, duration[f]) for f, t in opened], rows
    )
