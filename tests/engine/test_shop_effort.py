"""Finding a first valid plan, time limits, and the shop search after another engine."""

import time
from itertools import count

import numpy as np
import pytest
from helpers.oracles import optimum
from helpers.planted import planted
from helpers.ruled import Ruled, exhaustive
from helpers.running import once, runtime_of, tuned, with_shop_work

import flowbatch as fb
from flowbatch._engine import interface
from flowbatch._engine.backend import load_kernels
from flowbatch._engine.guided.engine import GuidedEngine
from flowbatch._engine.routing import search_for_job_prices
from flowbatch._engine.shop import prices
from flowbatch._engine.shop.repair import Repair
from flowbatch._engine.shop.tuning import TUNING
from flowbatch._engine.shop.view.view import shop_view
from flowbatch._model.problem import tick_problem
from flowbatch._support.shop_records import START, JobPrices


class Found(Exception):
    pass


def stop(_):
    raise Found


@pytest.fixture
def clock(monkeypatch):
    """Each look at the clock takes a millisecond, so that a time limit is a count of looks."""
    ticks = count()
    monkeypatch.setattr(time, "monotonic", lambda: next(ticks) / 1000)


@once
def test_a_plan_is_found_where_tight_deadlines_leave_one():
    for seed in range(12):
        with pytest.raises(Found):
            fb.solve(planted(seed, 200), on_gap=stop)


@once
def test_the_twins_repair_alike():
    view, outcomes = shop_view(planted(3, 60)._ticks), []
    for kernels in map(load_kernels, ("compiled", "python")):
        repair = Repair(view, kernels.dispatch(view.data, 0, 99)[0], kernels)
        repair.run(30_000)
        outcomes.append([own.tolist() for own in (repair.plan, repair.weights, repair.movers)])
    assert outcomes[0] == outcomes[1]
    assert repair.weights.max() > 2 * repair.weights.min()


@once
def test_a_limit_on_the_wait_and_a_budget_are_repaired_too(monkeypatch):
    with_shop_work(monkeypatch, 3000)
    tuned(monkeypatch, TUNING, first_share=0)
    release = np.arange(40) // 4 * 10 + np.tile([0, 0, 1, 3], 10)
    sizes = {"size": np.tile([3, 4, 1, 2], 10), "capacity": 10, "min_duration": release % 3 + 5}
    schedule = fb.solve(fb.Problem(release, max_wait=3, **sizes), max_batches=10)
    assert (schedule.num_batches, schedule.max_wait) == (10, 3)


@once
@pytest.mark.usefixtures("clock")
def test_a_time_limit_is_kept_while_there_is_no_plan(monkeypatch):
    release, works, run = np.arange(200) * 5, [], Repair.run
    problem = fb.Problem(release, release + 40, family=release % 7, duration=30, setups=3)
    monkeypatch.setattr(Repair, "run", lambda own, work: works.append(work) or run(own, work))
    with pytest.raises(fb.NotFoundError, match="give a longer time_limit"):
        fb.solve(problem, time_limit=0.03)
    assert works[-1] == TUNING.overdue_work
    assert time.monotonic() < 0.06


@once
def test_a_short_time_limit_still_gets_prices_and_a_beam(monkeypatch):
    rng = np.random.default_rng(0)
    release, family = rng.integers(0, 9000, 2000), rng.integers(0, 4, 2000)
    families = dict(enumerate(map(fb.Family, (20, 35, 50, 80))))
    shop = {"family": family, "families": families, "capacity": 6, "machines": 4}
    problem = fb.Problem(release, due=release + rng.integers(30, 300, 2000), **shop)
    first = fb.solve(problem, time_limit=0)

    # The clock goes by the work that the kernels report, as on a slow computer.
    now, kernels = [0.0], load_kernels("compiled")

    def timed(kernel, work_of):
        def call(*arguments):
            result = kernel(*arguments)
            now[0] += work_of(result, *arguments) / 10**7
            return result

        return call

    slow = kernels._replace(
        anneal=timed(
            kernels.anneal, lambda _, data, plan, own, best: 8 * own.work * len(own.temperatures)
        ),
        job_prices=timed(kernels.job_prices, lambda result, *_: result[1]),
        beam=timed(kernels.beam, lambda result, *_: result[1]),
    )
    monkeypatch.setattr(interface, "load_kernels", lambda _: slow)
    monkeypatch.setattr(time, "monotonic", lambda: now[0])
    assert first.relative_gap > 1 / 2
    assert fb.solve(problem, time_limit=1, threads=1).relative_gap < first.relative_gap / 2


@once
@pytest.mark.parametrize("rule", [{"headway": 3}, {"rate_limit": (2, 5)}])
def test_a_few_weights_and_deadlines_are_proven_under_a_pace(rule):
    rng, searched = np.random.default_rng(0), 0
    for _ in range(60):
        release, weight = rng.integers(0, 5, 4), rng.choice([1, 9], 4)
        deadline = release + np.where(weight == 1, rng.integers(3, 8, 4), 30)
        own = {"deadline": deadline, "weight": weight}
        own = {name: tuple(values.tolist()) for name, values in own.items()}
        case = Ruled(tuple(release.tolist()), 1, 2, 2, 20, **own, **rule)
        if best := optimum(exhaustive(case), None):
            schedule = fb.solve(case.problem())
            assert case.allows(schedule.batch_start.tolist()), case
            assert (schedule.weighted_wait, schedule.gap) == (best[0], 0), case
            searched += fb.solve(case.problem(), method="priced").gap > 0
    assert searched >= 5


def test_weights_against_deadlines_under_a_headway():
    rules = {"capacity": 1, "duration": 2, "weight": [1, 1, 9, 1], "headway": 2}
    schedule = fb.solve(fb.Problem([0, 1, 2, 8], [4, 4, 40, 40], **rules))
    assert (schedule.start.tolist(), schedule.gap) == ([0, 2, 4, 8], 0)


RECIPES = {"release": [0, 0, 1, 9, 9], "family": [*"ababa"], "duration": 2, "max_wait": 11}


@once
def test_the_shop_search_answers_what_the_guided_search_gives_up_on(monkeypatch):
    def give_up(*_, **__):
        raise fb.NotFoundError("nothing")

    def answers():
        problem = fb.Problem(**RECIPES)
        schedules = (fb.solve(problem, max_batches=3), fb.fewest_batches(problem, max_mean_wait=4))
        totals = [(one.num_batches, one.total_wait) for one in schedules]
        return totals, fb.frontier(problem).total_wait.tolist(), {one.method for one in schedules}

    *guided, methods = answers()
    monkeypatch.setattr(GuidedEngine, "search", give_up)
    assert (methods, answers()) == ({"guided"}, (*guided, {"shop"}))


@once
def test_a_target_that_seating_by_deadline_misses_takes_more_batches():
    rules = {"capacity": 2, "duration": 2, "weight": [1, 1, 9, 1]}
    problem = fb.Problem([0, 1, 1, 2], [3, 3, 40, 40], **rules)
    assert fb.fewest_batches(problem).num_batches == 2
    with pytest.raises(fb.InfeasibleError, match="mean wait within 1"):
        fb.fewest_batches(problem, max_mean_wait=1)


@once
def test_the_fewest_batches_of_a_shop_meet_the_target_and_say_what_is_proven(monkeypatch):
    problem = fb.Problem([0, 3, 10, 16, 30, 41], machines=[fb.Machine("a")], duration=1)
    curve = fb.frontier(fb.Problem([0, 3, 10, 16, 30, 41], duration=1))
    for batches, wait in zip(curve.num_batches.tolist(), curve.total_wait.tolist(), strict=True):
        schedule = fb.fewest_batches(problem, max_mean_wait=wait / 6)
        assert (schedule.num_batches, schedule.total_wait) == (batches, wait)
        assert "least_batches" not in schedule.figures()

    with_shop_work(monkeypatch, 100, exhaustive_jobs=0, least_steps=10**9)
    thirds = fb.Problem([0] * 12, size=[4] * 11 + [3], capacity=10, in_order=False)
    schedule = fb.fewest_batches(thirds)
    assert (schedule.num_batches, schedule.figures()["least_batches"]) == (6, 5)


def test_a_search_of_every_plan_proves_an_optimum_in_which_waiting_is_free(monkeypatch):
    with_shop_work(monkeypatch, 100, least_steps=10**9)
    problem = fb.Problem([0, 0, 0], due=[1, 1, None], capacity=1)
    schedule = fb.solve(problem, costs=fb.Costs(0, 1, late=1))
    assert (schedule.total_cost, schedule.gap) == (1, 0)


@once
def test_a_daily_quota_that_binds_is_spread_over_each_day():
    rng, n = np.random.default_rng(1), 3000
    problem = fb.Problem(
        np.sort(rng.integers(0, 400 * n, n)),
        family=rng.integers(0, 4, n),
        families=dict(enumerate(map(fb.Family, (1800, 2700, 3600, 5400)))),
        capacity=8,
        machines=2,
        quota=(36, 86400),
    )
    search = search_for_job_prices(tick_problem(problem), None, runtime_of("compiled"))
    search.begin_from([search.by_rule()])
    plans = search.beams([search.best_prices()])
    assert search.cost == search.cost_of(plans[0]), "the beam's plan must be valid, and the best"
    assert search.lower_bound > 0.9 * search.cost


@pytest.mark.parametrize(("skips", "starts"), [(0, [0, 5, 5]), (1, [5, 0, 0])])
def test_a_beam_may_pass_over_the_first_claim_to_pack_better(backend, skips, starts):
    """The first job loses most for its size by waiting, but leaves no room for another."""
    problem = fb.Problem(
        [0, 0, 0], size=[6, 5, 5], weight=[13, 10, 10], capacity=10, duration=5, in_order=False
    )
    view = shop_view(tick_problem(problem))
    no_prices = JobPrices(np.zeros(4, np.int64), np.zeros(3, np.int64), np.zeros((1, 1), np.int64))
    plan, _ = load_kernels(backend).beam(view.data, no_prices, 1, 9, skips, 10**6)
    assert (plan[START][view.order.argsort()] * view.step).tolist() == starts


@once
def test_no_grid_of_prices_is_laid_out_that_the_work_could_not_pay_for(monkeypatch):
    """Each duration is a mode, so a fine grid has far more entries than cells x families."""
    rng, entries, cells_of = np.random.default_rng(0), [], prices.cells_of

    def counted(data, grid):
        cells = cells_of(data, grid)
        entries.append(cells.batch_costs.size)
        return cells

    monkeypatch.setattr(prices, "cells_of", counted)
    with_shop_work(monkeypatch, 1000)
    durations = rng.integers(500, 1000, 60)
    fb.solve(fb.Problem(rng.integers(0, 9000, 60), capacity=3, min_duration=durations))
    assert 0 < max(entries) <= TUNING.price_work.of(60) // TUNING.work_per_entry
