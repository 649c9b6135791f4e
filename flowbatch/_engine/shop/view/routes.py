"""Routes, as the kernels take them.

A step's *head* is the soonest that the steps before it let it start, and its *tail* is the least
time from its end to the end of its job.
"""

import numpy as np

from flowbatch._engine.shop.view.amounts import JOB_COSTS
from flowbatch._model.routes import Routes
from flowbatch._support.arrays import int_array, int_range
from flowbatch._support.kernel import NEVER, Ints
from flowbatch._support.records import Records
from flowbatch._support.shop_records import MACHINE, START, ShopData


def link_steps(jobs: Records, routes: Routes, step: int) -> None:
    """Give the problem's rows their routes and heads, and charge only the last step of each job."""
    is_first, is_earlier = routes.is_first, ~routes.is_last
    jobs["previous"], jobs["following"] = routes.previous, routes.following
    jobs["min_lag"] = np.where(is_first, 0, routes.min_lag // step)
    jobs["max_lag"] = np.where(is_first | (routes.max_lag == NEVER), NEVER, routes.max_lag // step)
    jobs["arrival"] = jobs["arrival"][routes.first]
    for name in JOB_COSTS:
        jobs[name][is_earlier] = 0
    jobs["drop_cost"][is_earlier & (jobs["drop_cost"] < NEVER)] = 0
    heads, least, lag, previous = (
        jobs[name].tolist() for name in ("release", "min_duration", "min_lag", "previous")
    )
    for row in routes.order[~is_first[routes.order]].tolist():
        heads[row] = max(heads[row], heads[previous[row]] + least[previous[row]] + lag[row])
    jobs["release"] = heads


def in_order(jobs: Records, order: Ints) -> Records:
    """Put the jobs in this order, and renumber their links."""
    jobs, place = jobs[order], np.append(order.argsort(), -1)
    jobs["previous"], jobs["following"] = place[jobs["previous"]], place[jobs["following"]]
    return jobs


def tails_and_lasts(jobs: Records) -> tuple[Ints, Ints]:
    """For each step, its tail and its job's last step. The later steps stand later."""
    tails, lasts = [0] * len(jobs), [*range(len(jobs))]
    takes, following = (jobs["min_lag"] + jobs["min_duration"]).tolist(), jobs["following"].tolist()
    for j in np.flatnonzero(jobs["following"] >= 0)[::-1].tolist():
        tails[j], lasts[j] = takes[following[j]] + tails[following[j]], lasts[following[j]]
    return int_array(tails), int_array(lasts)


def bottleneck_steps(data: ShopData) -> Ints:
    """Choose each job's step on the busiest machines, if each family shares its work evenly among
    the machines that run it.
    """
    jobs, runs = data.jobs, data.capacity >= 0
    work = np.zeros(runs.shape[1], object)
    np.add.at(work, jobs["family"], jobs["size_share"].astype(object) * jobs["min_duration"])
    fleets = runs.sum(axis=0).clip(1)
    of_machines = (runs * (work // fleets)).sum(axis=1)
    of_families = (runs.T * of_machines).sum(axis=1) // fleets
    busiest_first = (-of_families[jobs["family"]]).argsort(kind="stable")
    _, firsts = np.unique(tails_and_lasts(jobs)[1][busiest_first], return_index=True)
    return np.sort(busiest_first[firsts]).astype(np.int64)


def charged_at(data: ShopData, steps: Ints) -> ShopData:
    """Charge these steps in place of the last ones, as if their tails took no longer than they
    must. No plan then costs more.
    """
    tails, lasts = (own[steps] for own in tails_and_lasts(data.jobs))
    jobs, given = data.jobs.copy(), data.jobs[lasts]
    for name in (*JOB_COSTS, "drop_cost") if given["drop_cost"][0] < NEVER else JOB_COSTS:
        jobs[name][lasts] = 0
        jobs[name][steps] = given[name]
    for name in ("arrival", "due", "deadline"):
        jobs[name][steps] = np.where(given[name] < NEVER, given[name] - tails, NEVER)
    return data._replace(jobs=jobs)


def job_after_job(data: ShopData, plan: Ints) -> Ints:
    """A plan on the same machines, with a batch for each step. No job's steps then wait for a later
    job's, so holds can keep any max_lag that the calendar and the set-ups allow.
    """
    lasts, n = tails_and_lasts(data.jobs)[1], len(data.jobs)
    began = np.full(n, NEVER)
    np.minimum.at(began, lasts, np.minimum(plan[START], data.jobs["latest"]))
    place = np.lexsort((int_range(n), lasts, began[lasts])).argsort()
    return np.array([place - n, plan[MACHINE], place], np.int64)
