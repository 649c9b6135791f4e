"""A shop with routes, relaxed to one in which each step is a job by itself.

One step of each job is *charged* for the whole. The job cannot end sooner after that step than its
*tail*: the least durations and lags of the steps that follow. Nor can a step start before its
*head*, which the steps before it give likewise. So any plan, with the same batches, is valid in the
relaxed shop and costs no more there.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from flowbatch._model.routes import Routes
from flowbatch._model.ticks import TickProblem
from flowbatch._support.arrays import int_array
from flowbatch._support.kernel import NEVER, Ints
from flowbatch.errors import InvalidScheduleError


class Relaxed(NamedTuple):
    problem: TickProblem
    weight: Ints  # of each row, in the unit of the problem's; 0 unless it is charged
    arrival: Ints  # from when its flow time counts


def relaxed(problem: TickProblem, charged: tuple[int, ...] = ()) -> Relaxed:
    """Make each step a job by itself. By default the last steps are charged."""
    problem = problem.with_parts_as_jobs()
    weight = np.ones_like(problem.release) if problem.weight is None else problem.weight.values
    arrival, problem = problem.release, with_pins(problem)
    if problem.shop is None or (routes := problem.routes) is None:
        return Relaxed(problem, weight, arrival)
    is_charged = routes.is_last
    if charged:
        check_one_for_each_job(routes, charged)
        is_charged = np.isin(np.arange(len(problem)), charged)
    head, tail, last = chains(problem, routes)

    def of_charged(limits: Ints | None) -> Ints | None:
        if limits is None:
            return None
        return np.where(is_charged & (limits[last] < NEVER), limits[last] - tail, limits)

    shop = replace(problem.shop, due=of_charged(problem.due))
    alone = replace(problem, release=head, deadline=of_charged(problem.deadline), shop=shop)
    return Relaxed(alone, weight * is_charged, arrival[routes.first] - tail)


def with_pins(problem: TickProblem) -> TickProblem:
    """Turn each start that is given into a release and a latest start."""
    if (starts := problem.start_at) is None:
        return problem
    release = np.where(starts < NEVER, starts, problem.release)
    return replace(problem, release=release, latest=np.minimum(problem.latest, starts))


def check_one_for_each_job(routes: Routes, charged: tuple[int, ...]) -> None:
    jobs = sorted(routes.job[routes.is_last].tolist())
    if max(charged) >= len(routes.job) or sorted(routes.job[int_array(charged)].tolist()) != jobs:
        raise InvalidScheduleError(
            "The certificate does not charge one step of each job, so it does not fit this "
            "problem. Give the jobs and the options that it was made with.",
            rule="optimal",
        )


def chains(problem: TickProblem, routes: Routes) -> tuple[Ints, Ints, Ints]:
    """Each row's head, tail and last step, for one position in the routes after another."""
    head, tail = problem.release.copy(), np.zeros_like(problem.release)
    least, last = problem.least_durations, np.arange(len(problem))
    later = np.flatnonzero(~routes.is_first)
    later = later[routes.position[later].argsort(kind="stable")]
    levels = np.split(later, np.flatnonzero(np.diff(routes.position[later])) + 1)
    for rows in levels:
        before = routes.previous[rows]
        head[rows] = np.maximum(head[rows], head[before] + least[before] + routes.min_lag[rows])
    for rows in reversed(levels):
        before = routes.previous[rows]
        tail[before], last[before] = routes.min_lag[rows] + least[rows] + tail[rows], last[rows]
    return head, tail, last
