"""From an engine's `Solution` to the caller's `Schedule`. Nothing else makes one."""

from dataclasses import replace

from flowbatch._model.cost_arguments import read_objective
from flowbatch._model.objective import Costs
from flowbatch._model.schedule import Goal, Schedule, solution_of
from flowbatch._model.solution import Solution
from flowbatch._model.view import with_objective
from flowbatch._time.grid import exact_sum


def schedule_of(solution: Solution, goal: Goal | None = None) -> Schedule:
    solution.check_prices()
    base, served = solution.problem.base, solution.served
    batch_start = base.times(solution.starts.copy())  # which may be the very array
    waits = solution.waits
    total = exact_sum(waits)
    return Schedule(
        served=served,
        dropped=solution.dropped,
        late=solution.late_jobs(),
        start=batch_start[solution.batch],
        wait=base.spans(waits),
        batch=solution.batch,
        batch_start=batch_start,
        batch_size=solution.sizes,
        batch_machine=solution.machines(),
        num_batches=solution.num_batches,
        total_wait=base.total(total),
        total_flow_time=base.total(total + solution.service),
        mean_wait=base.mean(total * base.unit, len(served)),
        max_wait=base.total(int(waits.max(initial=0))),
        active_time=base.total(solution.running),
        method=solution.method,
        backend=solution.backend,
        _solution=solution,
        _goal=goal,
    )


def in_money(schedule: Schedule, costs: Costs) -> Schedule:
    """The same schedule with what it costs. It was made for another goal, so it has no bound."""
    own = solution_of(schedule)
    objective = read_objective(own.problem, None, costs)
    objective = replace(objective, drop_cost=own.objective.drop_cost)
    priced = replace(own.for_problem(with_objective(own.problem, objective)), gap=None)
    priced.check_prices()
    return replace(schedule, _solution=priced, _goal=None)
