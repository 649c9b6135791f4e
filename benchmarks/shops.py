"""The shop search beside the best published plans of two benchmarks, and beside CP-SAT.

python benchmarks/shops.py {furnaces,ovens} FOLDER [SECONDS]

FOLDER holds instances, and `published.json`, which maps their names to the best costs known. For
furnaces those count hundredths. With SECONDS, flowbatch gets that time limit.
"""

import json
import re
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ortools.sat.python import cp_model
from timing import header, row, seconds

import flowbatch as fb

PEER_INSTANCES, PEER_SECONDS = 3, 20  # the smallest furnaces


class Furnaces(NamedTuple):
    """An instance of Chiang, Cheng and Fu (2010), less the jobs that weigh nothing."""

    machines: int
    capacity: int
    durations: list[int]
    release: list[int]
    due: list[int]
    weight: list[int]
    family: list[int]

    @classmethod
    def read(cls, text):
        machines, per_family, capacity, count, *rest = text.split()
        durations, rest = rest[: int(count)], rest[int(count) :]
        jobs = [
            (int(release), int(due), round(100 * float(weight)), at // int(per_family))
            for at, (release, due, weight) in enumerate(np.reshape(rest, (-1, 3)))
            if float(weight)
        ]
        return cls(int(machines), int(capacity), [*map(int, durations)], *zip(*jobs, strict=True))


def furnaces(text):
    shop = Furnaces.read(text)
    problem = fb.Problem(
        shop.release,
        due=shop.due,
        weight=shop.weight,
        family=shop.family,
        families=dict(enumerate(map(fb.Family, shop.durations))),
        capacity=shop.capacity,
        machines=shop.machines,
    )
    return problem, fb.Costs(0, 1, late=1)


def ovens(text):
    """An instance of the Oven Scheduling Problem, as MiniZinc data. It counts from 1."""
    fields = {}
    for statement in text.split(";")[:-1]:
        name, value = statement.split("=")
        groups = value.split("{")[1:] or [part for part in value.split("|") if part.strip("[] \n")]
        fields[name.strip()] = [[*map(int, re.findall(r"-?\d+", group))] for group in groups]
    lists = {name: groups[0] for name, groups in fields.items()}
    factor = {name.rpartition("_")[2]: own[0] for name, own in lists.items() if "factor" in name}
    machines = [
        fb.Machine(
            at + 1,
            capacity=capacity,
            last_family=lists["initState"][at],
            available=[
                (opens, closes)
                for opens, closes in zip(fields["m_a_s"][at], fields["m_a_e"][at], strict=True)
                if opens < closes
            ],
        )
        for at, capacity in enumerate(lists["max_cap"])
    ]
    setups = {
        (last + 1, following + 1): fb.Setup(
            fields["setup_times"][last][following],
            fields["setup_costs"][last][following] * factor["setupcosts"],
        )
        for last, following in np.ndindex(lists["a"][0], lists["a"][0])
    }
    problem = fb.Problem(
        lists["earliest_start"],
        due=lists["latest_end"],
        family=lists["attribute"],
        size=lists["size"],
        min_duration=lists["min_time"],
        max_duration=lists["max_time"],
        allowed=fields["eligible_machine"],
        machines=machines,
        setups=setups,
    )
    return problem, fb.Costs(0, 1, late_fee=factor["toolate"], running=factor["runtime"])


def cp_sat(shop):
    """A time-indexed model: a count of batches for each family and start, and a start for each job.
    Return the cost found, if any.
    """
    model, work = cp_model.CpModel(), sum(shop.durations[family] for family in shop.family)
    end = max(shop.release) + 2 * work // (shop.capacity * shop.machines) + max(shop.durations)
    cells = [(family, t) for family in range(len(shop.durations)) for t in range(end)]
    batches = {cell: model.new_int_var(0, shop.machines, "") for cell in cells}
    seated, cost = {cell: [] for cell in cells}, []
    for release, due, weight, family in zip(*shop[3:], strict=True):
        starts = {t: model.new_bool_var("") for t in range(release, end)}
        model.add_exactly_one(starts.values())
        for t, chosen in starts.items():
            seated[family, t].append(chosen)
            cost.append(weight * max(t + shop.durations[family] - due, 0) * chosen)
    for cell, jobs in seated.items():
        model.add(sum(jobs) <= shop.capacity * batches[cell])
    for now in range(end):
        under_way = (
            batches[family, t]
            for family, duration in enumerate(shop.durations)
            for t in range(max(now - duration + 1, 0), now + 1)
        )
        model.add(sum(under_way) <= shop.machines)
    model.minimize(sum(cost))
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = PEER_SECONDS, 8
    is_found = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return solver.objective_value if is_found else None


class Outcome(NamedTuple):
    cost: float
    gap: float
    took: float


def solved(state, text, time_limit):
    began, (problem, costs) = time.perf_counter(), state(text)
    schedule = fb.solve(problem, costs=costs, time_limit=time_limit)
    took, names = time.perf_counter() - began, schedule.batch_machine_name
    machine = None if names is None else names[schedule.batch]
    checked = fb.verify(problem, schedule.start, machine=machine, costs=costs)
    return Outcome(checked.total_cost, schedule.relative_gap, took)


def main(name, folder, time_limit=None):
    published = json.loads((Path(folder) / "published.json").read_text())
    texts = {file: (Path(folder) / file).read_text() for file in published}
    state, limit = {"furnaces": furnaces, "ovens": ovens}[name], time_limit and float(time_limit)
    found = {file: solved(state, text, limit) for file, text in texts.items()}
    ratios = np.array([found[file].cost / cost for file, cost in published.items()])
    _, gap, took = np.median([*found.values()], axis=0)
    header("benchmark", "better", "equal", "worse", "mean cost", "median gap", "median time")
    counts = ((ratios < 1).sum(), (ratios == 1).sum(), (ratios > 1).sum())
    row(f"{len(ratios)} {name}", *counts, f"{ratios.mean():.4f}", f"{gap:.1%}", seconds(took))
    if name == "furnaces":
        header("furnaces", "jobs", "flowbatch", "time", f"CP-SAT in {PEER_SECONDS} s")
        for file in sorted(texts, key=lambda file: len(texts[file]))[:PEER_INSTANCES]:
            shop, own = Furnaces.read(texts[file]), found[file]
            peer = cp_sat(shop)
            costs = [
                f"{cost / published[file]:.3f}" if cost else "none" for cost in (own.cost, peer)
            ]
            row(Path(file).stem, len(shop.due), costs[0], seconds(own.took), costs[1])


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4) or sys.argv[1] not in ("furnaces", "ovens"):
        sys.exit(__doc__)
    main(*sys.argv[1:])
