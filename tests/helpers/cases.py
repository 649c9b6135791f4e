"""Seeded random instances, in plain integers."""

import os
import random
from typing import NamedTuple

import flowbatch as fb

# ci/sanitize and ci/parsers move this on, so that each round draws new instances.
FIRST_SEED = int(os.environ.get("FLOWBATCH_TEST_SEED", "0")) * 1_000_000


class Case(NamedTuple):
    release: tuple
    deadline: tuple  # None where there is none
    capacity: int
    duration: int
    machines: int = 1

    def problem(self):
        options = {"capacity": self.capacity, "duration": self.duration, "machines": self.machines}
        return fb.Problem(list(self.release), list(self.deadline), **options)

    def take(self, jobs):
        release, deadline = ([column[job] for job in jobs] for column in self[:2])
        return self._replace(release=tuple(release), deadline=tuple(deadline))


def draw(seed, jobs, *, agreeable=False, durations=(1, 1, 2, 3, 4), machines=(1,)):
    """Ties, overload, negative times, and urgent jobs among lax ones, in shuffled order."""
    rng = random.Random(FIRST_SEED + seed)
    n, duration, fleet = rng.randint(*jobs), rng.choice(durations), rng.choice(machines)
    capacity = rng.choice([1, 2, 2, 2, 3, 3, 4, 6, n + 1])
    load = rng.choice([0.2, 0.4, 0.7, 1, 2])
    span = int(n * max(duration, 1) / (min(capacity, 4) * fleet * load)) + 1
    origin = rng.choice([0, -7, 100])
    release = sorted(origin + rng.randint(0, span) for _ in range(n))

    tight, loose = duration + 1, rng.choice([2, 4, 10]) * (duration + 1)
    urgent = rng.choice([0, 0.2, 0.4, 0.6])
    lax = rng.choice([lambda: None, lambda: loose, lambda: rng.randint(0, loose)])
    slack = [rng.randint(0, tight) if rng.random() < urgent else lax() for _ in release]
    deadline = [s if s is None else r + duration + s for r, s in zip(release, slack, strict=True)]
    if agreeable:
        deadline.sort(key=lambda time: (time is None, time))
    case = Case(tuple(release), tuple(deadline), capacity, duration, fleet)
    return case.take(rng.sample(range(n), n))


def draw_tangled(seed, jobs, machines=(1,)):
    """A feasible instance with tight, nested windows, built around a hidden schedule."""
    rng = random.Random(FIRST_SEED + seed)
    n, fleet = rng.randint(*jobs), rng.choice(machines)
    capacity, duration = rng.choice([1, 2, 2, 3]), rng.randint(1, 3)
    starts, windows = [], []
    while len(windows) < n:
        free = starts[-fleet] + duration if len(starts) >= fleet else 0
        starts.append(max([free, *starts[-1:]]) + rng.choice([0, 0, 1, 2, 4]))
        for _ in range(rng.choice([capacity, capacity, rng.randint(1, capacity)])):
            early, late = (rng.choice([0, 0, 1, 2, 3, 6, 12]) for _ in range(2))
            windows.append((starts[-1] - early, starts[-1] + duration + late))
    release, deadline = zip(*rng.sample(windows, n), strict=True)
    return Case(release, deadline, capacity, duration, fleet)


def draw_two_classes(seed, jobs, machines=(1,)):
    """Urgent jobs that can still wait out one batch: full batches are worth delaying for them."""
    rng = random.Random(FIRST_SEED + seed)
    n, capacity, duration = rng.randint(*jobs), rng.choice([2, 2, 3, 5]), rng.randint(1, 3)
    cycle = rng.choice([1, 2, 3, 5]) * duration
    release = tuple(rng.randint(0, n * cycle // capacity) for _ in range(n))
    share, lax = rng.choice([0.3, 0.6, 1]) / capacity, rng.choice([4, 12]) * cycle
    slack = [duration + rng.randint(0, 2) if rng.random() < share else lax for _ in release]
    deadline = tuple(r + duration + s for r, s in zip(release, slack, strict=True))
    return Case(release, deadline, capacity, duration, rng.choice(machines))


def draw_busy(seed, jobs, machines=(2, 3, 4, 8)):
    """Long batches on a fleet that is seldom idle, or overloaded, with a few urgent jobs."""
    rng = random.Random(FIRST_SEED + seed)
    n, fleet, capacity = rng.randint(*jobs), rng.choice(machines), rng.choice([1, 2, 3, 5])
    duration, load = rng.randint(2, min(max(n // 6, 3), 9)), rng.choice([0.5, 0.8, 1, 1.5])
    span = int(n * duration / (capacity * fleet * load))
    release = tuple(rng.randint(0, span) for _ in range(n))
    share, lax = rng.choice([0, 0.1, 0.3]), rng.choice([None, None, 6 * duration])
    slack = [rng.randint(1, duration) if rng.random() < share else lax for _ in release]
    deadline = tuple(s and r + duration + s for r, s in zip(release, slack, strict=True))
    return Case(release, deadline, capacity, duration, fleet)


KINDS = {
    "unit": lambda seed, jobs: draw(seed, jobs, agreeable=True, durations=[1]),
    "agreeable": lambda seed, jobs: draw(seed, jobs, agreeable=True),
    "mixed": draw,
    "tangled": draw_tangled,
    "two classes": draw_two_classes,
    "instant": lambda seed, jobs: draw(seed, jobs, durations=[0]),
    "instant agreeable": lambda seed, jobs: draw(seed, jobs, durations=[0], agreeable=True),
    "fleet": lambda seed, jobs: draw(seed, jobs, machines=[2, 3]),
    "busy fleet": lambda seed, jobs: draw_busy(
        seed, (jobs[0], max(jobs[1] - 2, 6)), machines=[2, 4]
    ),
    "tangled fleet": lambda seed, jobs: draw_tangled(seed, jobs, machines=[2, 3]),
}
PAPER = [
    ("unit", "unit"),
    ("uniform", "unit"),
    ("uniform", "agreeable"),
    ("general", "unit"),
    ("general", "mixed"),
    ("general", "tangled"),
]


def some_budgets(case):
    try:
        counts = fb.frontier(case.problem()).num_batches.tolist()
    except fb.InfeasibleError:
        return [len(case.release)]
    return sorted({counts[0] - 1, counts[0], counts[len(counts) // 2], counts[-1] + 1})
