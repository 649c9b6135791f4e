"""Too much work is refused, and any work can be stopped."""

import signal
import threading
from concurrent.futures import CancelledError
from fractions import Fraction
from functools import cache
from unittest.mock import Mock

import numpy as np
import pytest
from helpers.running import linux_only, once, python

import flowbatch as fb
from flowbatch._engine.backend import load_kernels
from flowbatch._engine.lagrangian.layout import lay_out
from flowbatch._engine.lagrangian.prices import PricedPlans, Rates
from flowbatch._engine.replay.play import AT_ONCE, Replay
from flowbatch._engine.shop.cells import Grid, cells_of
from flowbatch._engine.shop.scales import quantiles
from flowbatch._engine.shop.view.view import shop_view
from flowbatch._engine.sweep.log import SweepJobs, log_of
from flowbatch._engine.sweep.passes import fleet_holds
from flowbatch._engine.workers import WorkerPool, stoppable
from flowbatch._model.objective import Objective
from flowbatch._model.problem import tick_problem
from flowbatch._model.start_limits import fleet_limits
from flowbatch._model.view import with_objective
from flowbatch._support import kernel, maxima
from flowbatch._support.records import WorkLimits
from flowbatch._support.shop import Batch, Shop, run
from flowbatch._support.shop_records import AnnealingRun, Incumbent, JobPrices


def arrivals(n):
    return np.cumsum(np.random.default_rng(0).exponential(10, n)).astype(np.int64)


@pytest.mark.parametrize(
    ("method", "jobs"),
    [("unit", 200_000), ("uniform", 200_000), ("general", 300), ("general", 9000)],
)
def test_a_huge_table_is_refused(method, jobs):
    problem = fb.Problem(arrivals(jobs), capacity=32)
    with pytest.raises(fb.TooLargeError, match="method='auto'"):
        fb.solve(problem, max_batches=jobs // 2, method=method)


def test_a_network_past_the_memory_limit_is_refused(monkeypatch):
    monkeypatch.setattr(maxima, "MEMORY", 200 * maxima.NODE_BYTES)
    problem = fb.Problem(arrivals(2000), capacity=32, duration=2400, machines=10)
    with pytest.raises(fb.TooLargeError, match=r"network of over .* resolution="):
        fb.solve(problem, max_batches=100)


def test_a_large_fleet_takes_the_instant_answer():
    fleet = fb.Problem(arrivals(2000), capacity=32, duration=2400, machines=50)
    instant = fb.Problem(arrivals(2000), capacity=32, duration=0)
    assert (
        fb.solve(fleet, max_batches=100).total_wait == fb.solve(instant, max_batches=100).total_wait
    )


@pytest.mark.parametrize("jobs", [range(10**12), range(10**30, 0, -1)])
def test_a_range_of_too_many_jobs_is_not_expanded(jobs):
    for arguments in ({"release": jobs}, {"release": [0], "family": jobs}):
        with pytest.raises(fb.InputError, match="limit is 100,000,000 jobs"):
            fb.Problem(**arguments)


def test_too_many_jobs():
    with pytest.raises(fb.InputError, match="limit is 100,000,000 jobs"):
        fb.Problem(np.broadcast_to(0, maxima.JOBS + 1))


def chain(n):
    """A network whose flow must cross n ties."""
    supply, times = np.r_[1, np.zeros(n - 2, np.int64), -1], np.arange(n)
    ties, ramps = np.array([times[:-1], times[1:]]), np.empty((3, 0), np.int64)
    return supply, times, np.zeros(n, np.bool_), ties, ramps, times[:0], False


@cache
def long_plans(backend):
    n = 1_200_000 if backend == "compiled" else 100
    problem = tick_problem(fb.Problem(arrivals(n), capacity=4, duration=9))
    layout, edges = (
        lay_out(with_objective(problem, Objective(Fraction(30)))),
        np.r_[np.arange(n) * 10, kernel.NEVER],
    )
    plans = PricedPlans(layout, edges, kernel.NEVER, load_kernels(backend), WorkerPool())
    plans.bound(Rates.none(layout).on(edges))
    return layout, plans


def one_batch(r):
    """The arguments of `move_network`."""
    rows, bounds = np.zeros((len(r), 4), int), np.array([-1, r[-1], r[-1] + 1])
    rows[:, 1], rows[:, 3], none = np.arange(len(r)), 2, np.empty((2, 0), int)
    return r, r + r[-1], rows, len(r), bounds, np.union1d(r, bounds), none, none, r[:0], 1


def shop_calls(backend):
    release, kernels = arrivals(3000 if backend == "python" else 100_000), load_kernels(backend)
    problem = fb.Problem(release, due=release + 90, capacity=8, duration=70)
    view = shop_view(tick_problem(problem))
    data, plan = view.data, kernels.dispatch(view.data, 0, 8)[0]
    cells = cells_of(view.relaxed, Grid(35, release[-1] // 35, 1, 1, counts_setups=False))
    earnings = np.zeros((1, release[-1] // 35 + 1), np.int64)
    prices = JobPrices(cells.ceilings // 99, release * 0, earnings)
    one_by_one = data._replace(jobs=data.jobs.repeat(10), capacity=data.capacity * 0 + 1)
    best = Incumbent(plan.copy(), np.full(2, kernel.NEVER))
    cooling = AnnealingRun(release[:9], 10**9, quantiles(), 0, np.arange(len(release)))
    return {
        "dispatch": lambda: kernels.dispatch(one_by_one, 0, 1),
        "anneal": lambda: kernels.anneal(data, plan, cooling, best),
        "job_prices": lambda: kernels.job_prices(view.relaxed, cells, prices, release, release),
        "beam": lambda: kernels.beam(data, prices, 35, 99, 1, 10**12),
    }


NO_LIMITS = WorkLimits(10**9, 10**9, 10**9)


def long_calls(backend):
    layout, plans = long_plans(backend)
    kernels, r = load_kernels(backend), arrivals(20_000 if backend == "python" else 2_200_000)
    e, small = r + 10**4, r[:40].copy()
    return {
        "seating": lambda: kernels.seating(r, e, r, 4),
        "unit_pass": lambda: kernels.unit_pass(r, e, 32, 99),
        "stream_pass": lambda: kernels.stream_pass(r, e, e, 32, 50, 99, 10**8),
        "sweep": lambda: kernels.sweep(
            log_of([SweepJobs(r, e, None, 8, 50, None)]),
            fleet_holds(1, 50),
            99,
            kernel.NEVER,
            NO_LIMITS,
        ),
        "earliest": lambda: kernels.earliest(r, e, r, 4, *fleet_limits(3, 9), 0, 10**9),
        "candidates": lambda: kernels.candidates(
            r * 99 + np.arange(len(r)), 10**12, r, *fleet_limits(3, 9), 0, 10**7
        ),
        "seat_layers": lambda: kernels.seat_layers(r, r[:0], r, 4, 10**7),
        "move_network": lambda: kernels.move_network(*one_batch(r)),
        "min_cut": lambda: kernels.min_cut(*chain(10**4 if backend == "python" else len(r))),
        "label_pass": lambda: kernels.label_pass(
            r,
            e,
            e,
            np.arange(9),
            1,
            9,
            0,
            0,
            np.outer([0, len(r), 0, 0], np.ones(len(r) + 1, int)),
            0,
            0,
            0,
            10**8,
            10**9,
        ),
        "price_tables": lambda: kernels.price_tables(
            plans.prices, plans.prices.tables, plans.own_costs, 0, layout.holds.spans, 1
        ),
        "cheapest_plans": lambda: kernels.cheapest_plans(
            layout.queues, plans.prices, layout.queues.streams
        ),
        "price_step": lambda: kernels.price_step(
            np.ones((len(r), 3), int), 0, np.arange(3), r[:2], 1, 1, 1, *np.zeros((2, 3), int)
        ),
        "guided_pass": lambda: kernels.guided_pass(
            layout.queues, layout.holds, plans.prices, layout.goal, 99, kernel.NEVER, 10**9
        ),
        "replay": lambda: Replay(tick_problem(fb.Problem(r, capacity=1)), backend).play(AT_ONCE),
        "table_times": lambda: kernels.table_times(r, e, 1, 1),
        "unit_table": lambda: kernels.unit_table(r[:20_000], e[:20_000], 32, 2000, 0, 0),
        "uniform_table": lambda: kernels.uniform_table(r[:9000], e[:9000], 32, 9, 900, 0, 0, 10**8),
        "general_table": lambda: kernels.general_table(
            small, e[:40], np.arange(-9, 500, 3), 4, 9, 12, 0
        ),
    }


@pytest.mark.parametrize("name", load_kernels("python")._fields)
def test_every_kernel_can_be_stopped(name, backend, monkeypatch):
    stop = Mock(**{"is_set.side_effect": [False, KeyboardInterrupt]})  # once it is under way
    is_for_shops = name in ("dispatch", "anneal", "job_prices", "beam")
    call = (shop_calls if is_for_shops else long_calls)(backend)[name]
    monkeypatch.setattr(kernel.worker, "stop", stop, raising=False)
    with pytest.raises(KeyboardInterrupt):
        call()


def test_a_beam_keeps_to_its_work_within_one_label(backend):
    release = np.arange(400)
    problem = fb.Problem(release, due=release + 600, capacity=99, duration=500)
    data = shop_view(tick_problem(problem)).data
    prices = JobPrices(np.zeros(401, np.int64), release * 0, np.zeros((1, 9), np.int64))
    plan, work = load_kernels(backend).beam(data, prices, 500, 2, 0, 1000)
    assert plan is None
    assert 1000 < work < 2000


@once
def test_windows_that_are_too_short_count_as_work():
    """Or the time between two polls would grow with the calendar."""
    available = [(3 * at, 3 * at + 1) for at in range(800)] + [(2400, None)]
    oven = fb.Machine("oven", available=available)
    problem = fb.Problem([0] * 30, weight=range(1, 31), capacity=1, duration=2, machines=oven)
    data = shop_view(tick_problem(problem)).data
    shop, batch = Shop(data), Batch(family=0, machine=0)
    batch.sum_up(shop)
    assert run(shop, shop.first_clocks[0], 0, batch, 0).work > 100

    plans = []
    for kernels in map(load_kernels, ("compiled", "python")):
        plan = kernels.dispatch(data, 0, 1)[0]
        best = Incumbent(plan.copy(), np.full(2, kernel.NEVER))
        kernels.anneal(
            data,
            plan,
            AnnealingRun(np.zeros(1, np.int64), 3000, quantiles(), 1, np.arange(30)),
            best,
        )
        plans.append(plan.tolist())
    assert plans[0] == plans[1]


def test_a_thread_stops_though_its_kernels_are_all_brief():
    stop = threading.Event()
    stop.set()
    with pytest.raises(CancelledError):
        stoppable(
            stop, None, fb.solve, fb.Problem([0, 1, 2, 3], capacity=2, duration=9, machines=2)
        )


@linux_only
@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_stops_a_solve_and_its_threads(threads):
    process = python(f"""
        import signal, threading, numpy as np, flowbatch as fb
        signal.signal(signal.SIGINT, signal.default_int_handler)
        release = np.cumsum(np.random.default_rng(0).integers(0, 20, 10**6))
        problem = fb.Problem(release, duration=80_000, machines=4)  # many minutes of work
        threading.Timer(0.5, print, ["solving"], dict(flush=True)).start()
        try:
            fb.solve_many([problem] * 2, threads={threads})
        except KeyboardInterrupt:
            print("stopped", [t for t in threading.enumerate() if t.name.startswith("flowbatch")])
    """)
    try:
        assert process.stdout.readline() == "solving\n"
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=120)[0] == "stopped []\n"
    finally:
        process.kill()


@linux_only
@once
def test_a_failed_allocation_is_a_memory_error_and_is_given_back():
    process = python("""
        import resource, numpy as np, flowbatch as fb
        def size():
            return int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        release = np.cumsum(np.random.default_rng(0).integers(0, 20, 6000))
        problem, before = fb.Problem(release, capacity=32, duration=30), size()
        resource.setrlimit(resource.RLIMIT_AS, (before + 200 * 2**20,) * 2)
        try:
            fb.solve(problem, max_batches=600, serve=5960, method="uniform")
        except MemoryError:
            print("refused", size() - before < 60 * 2**20)
        print(fb.solve(problem, max_batches=600).num_batches)
    """)
    assert process.communicate(timeout=120)[0] == "refused True\n600\n"
