"""The parts of the shop search that the random tests seldom reach, or cannot tell apart."""

from fractions import Fraction

import numpy as np
import pytest
from helpers.running import once

import flowbatch as fb
from flowbatch._engine.backend import load_kernels
from flowbatch._engine.shop import simple_bound
from flowbatch._engine.shop.exhaustive import Exhaustive
from flowbatch._engine.shop.horizon import far_enough
from flowbatch._engine.shop.repair import Repair
from flowbatch._engine.shop.view.amounts import MOST_COST, Amounts, CostUnit, highest_price
from flowbatch._engine.shop.view.view import shop_view
from flowbatch._model.cost_arguments import read_objective
from flowbatch._model.problem import tick_problem
from flowbatch._model.view import with_objective
from flowbatch._support.kernel import NEVER


def data_of(problem):
    return shop_view(tick_problem(problem), step=1).data


def test_a_longer_batch_can_make_a_job_miss_its_deadline():
    data = data_of(fb.Problem([0], deadline=10, min_duration=[2]))
    assert simple_bound.job_costs(data, data.jobs, 5, 5)[0] < NEVER
    assert simple_bound.job_costs(data, data.jobs, 5, 6)[0] == NEVER


def test_a_batch_starts_early_enough_to_end_in_its_window():
    machine = fb.Machine("a", available=[(0, 10), (20, 23), (30, 40)])
    data = data_of(fb.Problem([0], duration=4, machines=[machine]))
    assert simple_bound.start_times(data, [0], 1, 4).tolist() == [[1, 6], [31, 36]]


def test_energy_is_counted_in_parts_that_the_hungriest_batch_cannot_overflow():
    families = {"a": fb.Family(energy=1e-9), "b": fb.Family(energy=1e6)}
    problem = tick_problem(fb.Problem([0, 1], family=["a", "b"], families=families))
    costs = fb.Costs(1, 1, energy=1, price={0: 1, 5: 1000})
    problem = with_objective(problem, read_objective(problem, None, costs))
    amounts = Amounts.of(problem, 1)
    unit = CostUnit(max(map(max, amounts.energies)) * Fraction(10**12 + 39, 10**18), 1)
    parts = unit.energy_parts(amounts, problem, 1)
    most = max(map(max, amounts.energies)) / unit.unit * highest_price(problem)
    assert 2**55 < parts * most <= 2**61


@pytest.mark.parametrize("opens", [10**3, 10**5, 10**7])
def test_a_look_ahead_that_gains_nothing_goes_on_to_the_last_opening(opens):
    machine = fb.Machine("a", available=[(0, 1), (opens, None)])
    problem = tick_problem(fb.Problem(np.zeros(3, int), capacity=1, machines=[machine]))
    kernels = load_kernels("python")
    view = far_enough(problem, shop_view, kernels, lambda _: True)
    assert kernels.dispatch(view.data, 0, NEVER)[1] < 0


def test_a_last_opening_that_does_not_help_is_seen_before_the_search_gives_up():
    brief = fb.Machine("a", available=[("2026-01-05 08:00", "2026-01-05 09:00")])
    machines = [brief, fb.Machine("b", available=[("2046-01-01 00:00", None)])]
    options = {"capacity": 1, "duration": "1h", "hours": "08:00-17:00", "allowed": [["a"]] * 2}
    release = np.array(["2026-01-05T08:00"] * 2, "M8[m]")
    problem = tick_problem(fb.Problem(release, machines=machines, **options))
    assert far_enough(problem, shop_view, load_kernels("python"), lambda _: True).horizon.is_settled


def test_a_familys_batches_pay_one_set_up_each():
    setups = fb.Setup(0, cost=5)
    problem = tick_problem(fb.Problem([0, 0, 0], capacity=1, family=["a"] * 3, setups=setups))
    view = shop_view(with_objective(problem, read_objective(problem, None, fb.Costs(1, 1))))
    data = view.data._replace(setup_cost=np.full_like(view.data.setup_cost, 7))
    assert simple_bound.family_batches(data) == (3, 21)


@once
def test_one_very_short_job_does_not_cost_a_long_log_its_prices():
    rng = np.random.default_rng(0)
    least = np.append(rng.choice([1800, 3600], 299), 1)
    problem = fb.Problem(rng.integers(0, 330_000, 300), min_duration=least, capacity=3)
    schedule = fb.solve(problem, tolerance="15%")
    assert schedule.relative_gap <= 0.15
    assert fb.certify(problem, schedule).gap <= schedule.gap


def test_the_unit_of_cost_leaves_room_for_the_hungriest_machine():
    machines = [fb.Machine("a"), fb.Machine("b", energy_factor=10**9)]
    problem = tick_problem(fb.Problem([0, 1], machines=machines))
    costs = fb.Costs(1, 1, energy=1, price={0: 1, 5: 1000})
    problem = with_objective(problem, read_objective(problem, None, costs))
    unit = Amounts.of(problem, 1).least_unit(problem, 1, 10, MOST_COST)
    assert 999 * 10**9 / unit <= MOST_COST.one


def test_each_round_of_a_repair_uses_up_some_of_its_work(monkeypatch):
    view, rounds = shop_view(tick_problem(fb.Problem(range(50), due=9))), []
    repair = Repair(view, np.zeros((3, 50), np.int64), load_kernels("python"))
    repair.movers = repair.movers[:0]

    def one_round(work):
        assert work > 0
        rounds.append(work)

    monkeypatch.setattr(repair, "one_round", one_round)
    assert repair.run(10**6) is None
    assert sum(rounds[:-1]) < 10**6 <= sum(rounds)


def test_branch_and_bound_counts_the_wait_for_a_lone_machine():
    view = shop_view(tick_problem(fb.Problem([0] * 3, capacity=1, duration=5, due=99)))
    search = Exhaustive(view, simple_bound.SimpleBound.of(view), None, NEVER, 10**6)
    bounds, children = [], search.children
    search.children = lambda label: bounds.append(found := [*children(label)]) or found
    search.search()
    assert {bound * view.unit for bound, _ in bounds[0]} == {10}
