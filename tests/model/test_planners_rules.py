"""Closures, a first start, busy machines, quotas and metered energy, mixed with the older rules."""

import datetime as dt
import pickle
import random
from collections import Counter
from contextlib import suppress
from itertools import product
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from helpers import families
from helpers.cases import FIRST_SEED
from helpers.oracles import least_cost, optimum
from helpers.ruled import PLANNERS_RULES, draw_ruled, exhaustive, time_indexed, with_planners_rules
from helpers.running import once, played

import flowbatch as fb
from flowbatch import policies

LONDON = ZoneInfo("Europe/London")


def draw(seed, jobs, names=None):
    case = with_planners_rules(draw_ruled(seed, jobs), seed, names)
    return case._replace(weight=None) if case.deadline else case  # which may be refused together


def outcome(case, **options):
    """The cost and the batches, which are checked; or the least budget, if it is too small."""
    try:
        schedule = fb.solve(case.problem(), **case.costs, **options)
    except fb.InfeasibleError as error:
        return error.min_batches
    starts, times = schedule.batch_start.tolist(), schedule.start.tolist()
    cost = sum(case.wait(*pair) for pair in enumerate(times)) + sum(map(case.cost, starts))
    assert case.allows(starts), case
    assert all(case.may_start(*pair) for pair in enumerate(times)), case
    assert (schedule.lower_bound, schedule.gap) == (cost, 0), case
    free_from = dict(enumerate(case.busy_until or ()))
    for machine, start in zip(schedule.batch_machine.tolist(), starts, strict=True):
        assert start >= free_from.get(machine, start), case
        free_from[machine] = start + case.duration
    assert max(free_from) < case.problem().machines
    return cost, len(starts)


@pytest.mark.parametrize("rule", [*PLANNERS_RULES, "mixed"])
def test_matches_exhaustive_search(rule, backend, route):
    solved = 0
    for seed in route((80 if rule == "mixed" else 24) // (1 if backend == "compiled" else 4)):
        case = draw(seed, (1, 4), None if rule == "mixed" else [rule])
        by_count = exhaustive(case)
        for budget in (None, *range(1, len(case.release))):
            found = outcome(case, max_batches=budget)
            assert found == (optimum(by_count, budget) or min(by_count, default=None)), (
                case,
                budget,
            )
            solved += isinstance(found, tuple)
    assert solved >= 2


@once
def test_matches_a_milp(route):
    for seed in route(24):
        case = draw(seed, (10, 18))
        for budget in (len(case.release), len(case.release) // case.capacity + 2):
            found = outcome(case, max_batches=budget)
            assert (found[0] if isinstance(found, tuple) else None) == time_indexed(case, budget), (
                case
            )


def slowed(case, times):
    """With longer ticks between events, so that few of them are candidates."""
    rng = random.Random(str(case))

    def longer(value):
        return value * times + rng.randrange(times)

    return case._replace(
        release=tuple(map(longer, case.release)),
        duration=max(longer(case.duration), 1),
        end=case.end * times * 2,
        deadline=case.deadline and tuple(due and longer(due + 2) for due in case.deadline),
        headway=case.headway and longer(case.headway),
        rate_limit=case.rate_limit and (case.rate_limit[0], longer(case.rate_limit[1])),
        quota=case.quota and (case.quota[0], case.quota[1] * times),
        closed=case.closed and tuple((a * times, b * times) for a, b in case.closed),
        meter=tuple((longer(t), price * times * 3 + 3 * times) for t, price in case.meter),
        hours=None,
        shifts=None,
        busy_until=None,
    )


@once
def test_a_meter_is_as_a_cost_for_every_tick():
    solved = 0
    for seed in range(40):
        case = slowed(draw(seed, (5, 30), ["meter", *PLANNERS_RULES[seed % 5 : seed % 5 + 1]]), 13)
        costs = fb.Costs(1, 1, energy=case.duration, price=dict(case.meter))
        prices = [
            [p for since, p in case.meter if since <= t][-1] for t in range(case.meter[-1][0] + 200)
        ]
        by_tick = {t: sum(prices[t : t + case.duration]) for t in range(len(prices) - 100)}
        problem, budget = case.problem(), [None, len(case.release) // case.capacity + 2][seed % 2]
        with suppress(fb.InfeasibleError):
            metered = fb.solve(problem, costs=costs, max_batches=budget)
            stepped = fb.solve(
                problem, batch_cost=by_tick | {10**6: by_tick[len(by_tick) - 1]}, max_batches=budget
            )
            assert metered.total_cost == stepped.lower_bound, case
            solved += 1
    assert solved >= 20


@pytest.mark.parametrize("kind", ["plain", "sizes", "by size", "dropping"])
@pytest.mark.filterwarnings("ignore:price seems to end")
def test_families_are_proven_optimal(kind, backend, route):
    for seed in route(30 if backend == "compiled" else 6):
        case = families.draw_mixed(seed, (1, 4), kind)
        case = case._replace(rules=with_planners_rules(case.rules, seed))
        least = min(families.exhaustive(case).values(), default=None)
        is_provable = not (case.by_size and case.rules.deadline and case.problem().machines > 1)
        try:
            schedule = case.solve()
        except fb.InfeasibleError:
            assert least is None, case
        except fb.NotFoundError:
            assert least is None or not is_provable, case
        else:
            assert schedule.lower_bound <= least <= schedule.lower_bound + schedule.gap, case
            assert not (is_provable and schedule.gap), case


@once
def test_families_match_a_milp():
    for seed in range(8):
        case = families.draw_mixed(seed, (8, 11), "plain")
        case = case._replace(rules=with_planners_rules(case.rules._replace(deadline=None), seed))
        if (least := families.time_indexed(case, len(case.family))) is not None:
            schedule = case.solve()
            assert (schedule.lower_bound, schedule.gap) == (least, 0), case


@once
def test_both_backends_give_one_schedule():
    for seed in range(12):
        case = draw(seed, (30, 60))._replace(
            deadline=None, hours=None, shifts=None, busy_until=None
        )
        one, other = (
            fb.solve(case.problem(), **case.costs, backend=b) for b in ("compiled", "python")
        )
        assert one.start.tolist() == other.start.tolist(), case


@once
def test_verify_and_the_policies_keep_to_the_rules():
    verdicts = Counter()
    for seed in range(240):
        alone = [PLANNERS_RULES[seed // 2 % len(PLANNERS_RULES)]]  # so that each gets its verdict
        case = draw(seed, (2, 6), alone if seed % 2 else None)._replace(deadline=None, capacity=1)
        problem, rng = pickle.loads(pickle.dumps(case.problem())), random.Random(seed)
        starts = [release + rng.randint(0, 25) for release in case.release]
        try:
            fb.verify(problem, starts)
        except fb.InvalidScheduleError as error:
            verdicts[error.rule] += 1
            assert not case.allows(starts), case
        else:
            verdicts["valid"] += 1
            assert case.allows(starts), case
        for policy, span in ((policies.timeout, seed % 4), (policies.timetable, 1)):
            if today := played(policy, problem, span):
                assert case.allows(today.batch_start.tolist()), case
    assert {"valid", "closed", "not_before", "busy_until", "quota"} <= verdicts.keys()


@once
def test_certificates_price_every_rule():
    proven = 0
    for seed in range(36):
        case = draw(seed, (5, 40))._replace(deadline=None)
        budget = [None, len(case.release) // case.capacity + 2][seed % 2]
        if isinstance(outcome(case, max_batches=budget), tuple):
            problem, goal = case.problem(), {"max_batches": budget, **case.costs}
            schedule = fb.solve(problem, **goal)
            proof = fb.certify(problem, schedule, **goal)
            assert proof.gap >= 0, case
            assert "One more batch" in proof.explain()
            if not case.weight:
                stored = fb.Certificate.from_json(proof.to_json())
                fb.verify(problem, schedule.start, certificate=stored, **case.costs)
                proven += 1
    assert proven >= 12


@pytest.mark.parametrize(
    "rules",
    [
        {"duration": 0, "rate_limit": (2, 3)},
        {"duration": 1, "hours": [(0, 2), (9, 10)]},
    ],
)
def test_a_metered_proof_has_no_gap_where_prices_jump_or_hours_end(rules):
    problem = fb.Problem([0, 1, 1, 4], capacity=1, **rules)
    costs = fb.Costs(1, 1, energy=1, price={0: 1, 3: 2, 4: 30, 50: 0})
    assert fb.certify(problem, fb.solve(problem, costs=costs), costs=costs).gap == 0


@pytest.mark.parametrize("weight", [None, [1, 1, 1, 2]])
@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"closed": (1, 30)}, "having no closures"),
        ({"not_before": 30}, "having no earliest start"),
        ({"busy_until": 30}, "having the busy machines free"),
        ({"quota": (1, 30)}, "one more start in each quota from 0 to"),
    ],
)
@once
def test_an_explanation_names_the_rule(rule, words, weight):
    problem = fb.Problem([0, 4, 8, 12], capacity=2, duration=3, weight=weight, **rule)
    assert words in fb.certify(problem, fb.solve(problem)).explain()


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (
            {"closed": "2026-12-25"},
            r"closed until Saturday 2026-12-26 00:00:00 \(the closure 2026-12-25\).*shorten",
        ),
        (
            {"not_before": "2026-12-25 15:00"},
            "no batch may start before Friday 2026-12-25 15:00:00",
        ),
        (
            {"busy_until": dt.datetime(2026, 12, 25, 15)},
            "a machine is busy until Friday 2026-12-25 15:00",
        ),
        ({"quota": (1, "day")}, r"the quota allows 1 start\(s\) each day.*raise the quota"),
    ],
)
def test_an_infeasible_problem_blames_the_rule(rule, words):
    release = [dt.datetime(2026, 12, 25, 9), dt.datetime(2026, 12, 25, 12)]
    with pytest.raises(fb.InfeasibleError, match=words):
        fb.solve(fb.Problem(release, duration="1h", max_wait="1h", **rule))


@pytest.mark.parametrize(
    ("closed", "day"),
    [
        (dt.date(2026, 12, 25), 26),
        ("2026-12-25", 26),
        (np.datetime64("2026-12-25"), 26),
        (pd.Timestamp("2026-12-25"), 26),
        (pd.date_range("2026-12-25", "2026-12-27"), 28),
        ([dt.date(2026, 12, 25), dt.date(2026, 12, 27)], 26),
        ((dt.date(2026, 12, 25), dt.date(2026, 12, 27)), 28),
        ("2026-12-25..2026-12-26", 27),
        (["2026-12-25", "Sat"], 27),
        ((dt.datetime(2026, 12, 25), dt.datetime(2026, 12, 27)), 27),
    ],
)
def test_forms_of_closure(closed, day):
    problem = fb.Problem([dt.datetime(2026, 12, 24, 23, 30)], duration="1h", closed=closed)
    assert fb.solve(problem).start.tolist() == [dt.datetime(2026, 12, day)]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"closed": [dt.datetime(2026, 1, 1), dt.datetime(2026, 1, 3)]}, "two days or one period"),
        ({"closed": ("2026-01-03", "2026-01-01")}, "ends before it begins"),
        ({"closed": "Christmas"}, "'Christmas'"),
        ({"busy_until": [dt.datetime(2026, 1, 1)] * 2}, "has 2 times, but there are only 1"),
        ({"quota": 6}, r"give a pair \(count, span\)"),
        ({"quota": (0, "1d")}, "the count of quota is 0"),
        ({"not_before": 5}, "not_before is a plain number"),
    ],
)
def test_bad_rules_are_named(arguments, words):
    with pytest.raises(fb.InputError, match=words):
        fb.Problem([dt.datetime(2026, 1, 1)], duration="1h", **arguments)


@pytest.mark.parametrize("first", [dt.datetime(2026, 3, 28), dt.datetime(2026, 10, 24)])
@pytest.mark.parametrize("family", [None, "ab" * 4])
@pytest.mark.parametrize("rule", ["quota", "meter"])
def test_across_a_change_of_the_clocks(first, family, rule, backend):
    """Against a MILP in whole hours. With both rules, a batch could gain by going at 23:59:59."""
    zero = first.replace(tzinfo=LONDON).astimezone(dt.UTC)
    clock = [(zero + dt.timedelta(hours=hour)).astimezone(LONDON) for hour in range(24 * 9)]
    hours = random.Random(FIRST_SEED).sample(range(18, 52), 8)
    closed = first.date() + dt.timedelta(days=2)
    problem = fb.Problem(
        [clock[hour] for hour in hours],
        capacity=2,
        duration="2h",
        quota=(2, "1d") if rule == "quota" else None,
        closed=closed,
        family=family and list(family),
    )
    prices = {"00:00-06:00": 1, "06:00-24:00": 4} if rule == "meter" else 4
    schedule = fb.solve(problem, costs=fb.Costs(1, energy=2, price=prices))
    hourly = [1 if at.hour < 6 and rule == "meter" else 4 for at in clock]
    costs = [sum(hourly[t : t + 2]) for t in range(200)]
    times = [t for t in range(200) if closed not in (clock[t].date(), clock[t + 1].date())]
    labels = family or "a" * 8
    pairs = [(job, t) for job, hour in enumerate(hours) for t in times if t >= hour]
    batches = {key: len(pairs) + at for at, key in enumerate(product(sorted({*labels}), times))}
    rows = [({i: 1 for i, (own, _) in enumerate(pairs) if own == job}, 1, 1) for job in range(8)]
    seats = {key: {at: -2} for key, at in batches.items()}
    for i, (job, t) in enumerate(pairs):
        seats[labels[job], t][i] = 1
        rows.append(({i: 1, batches[labels[job], t]: -1}, -np.inf, 0))
    rows += [(terms, -np.inf, 0) for terms in seats.values()]
    rows += [({at: 1 for (_, s), at in batches.items() if 0 <= t - s < 2}, 0, 1) for t in times]
    for day in {at.date() for at in clock if rule == "quota"}:
        rows.append(({at: 1 for (_, s), at in batches.items() if clock[s].date() == day}, 0, 2))
    least = least_cost([t - hours[job] for job, t in pairs], [costs[t] for _, t in batches], rows)
    assert schedule.total_cost == least


def test_a_timetable_keeps_to_a_quota_and_to_closed_dates():
    release = pd.date_range("2026-12-21 08:00", "2026-12-29", freq="5h")
    rules = {"duration": "1h", "hours": "08:00-18:00", "closed": "2026-12-25", "quota": (3, "1d")}
    problem = fb.Problem(release, **rules)
    fb.verify(problem, fb.fit_timetable(problem, runs=3, step="1h").schedule.start)
    with pytest.raises(fb.InfeasibleError, match=r"fits quota.*runs=3"):
        fb.fit_timetable(problem, runs=4, step="1h")
    with pytest.raises(fb.InputError, match="cannot take not_before"):
        fb.fit_timetable(fb.Problem(release, duration="1h", not_before=release[2]), runs=3)
