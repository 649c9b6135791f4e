"""Say why there is no schedule."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from flowbatch._engine.backend import load_kernels
from flowbatch._engine.effort import Effort
from flowbatch._engine.feasible import any_schedule
from flowbatch._engine.refusals import mixed_deadlines, spacing_rule
from flowbatch._model.jobs import Jobs
from flowbatch._model.rules import Rule
from flowbatch._model.ticks import TickProblem
from flowbatch._model.view import jobs_of
from flowbatch._support import maxima
from flowbatch._support.arrays import int_range
from flowbatch._support.kernel import NEVER, Exhausted, Ints
from flowbatch.errors import (
    ArgumentRef,
    InfeasibleError,
    JobRef,
    Message,
    NotFoundError,
    QueueRef,
    job_ref,
    reword,
)

IRREDUCIBLE_JOBS = 128  # a set this small is always shrunk until no job can be spared
SHRINK_PASSES, SHRINK_JOBS = 4, 400_000  # effort for larger sets: whole passes, plus single jobs
COUNT_STEPS = 5_000_000  # spent at most on saying how many jobs could be on time
SHRINK_RESENDS = 16  # and within one pass, for each job


def more_time(effort: Effort) -> Message:
    advice = "search for longer, with " if effort.deadline is None else "give a longer "
    return advice, ArgumentRef("time_limit"), "."


def over_budget(
    problem: TickProblem, budget: int, least: int, enough: int | None = None
) -> InfeasibleError:
    """The error for too small a budget. If `least` is only a bound, `enough` is known to work."""
    known = "" if enough in (None, least) else f", and {enough} are enough"
    return InfeasibleError(
        f"A budget of {budget} batch{'' if budget == 1 else 'es'} is too small"
        f"{problem.if_in_order}: "
        f"at least {least} {'is' if least == 1 else 'are'} needed{known}.",
        min_batches=enough or least,
    )


def offer_due_dates(error: InfeasibleError | NotFoundError, problem: TickProblem) -> None:
    """If an error is about deadlines, add the advice to give them as due dates."""
    if "deadline" in str(error) and problem.has_deadlines and not spacing_rule(problem):
        due = ArgumentRef("due", flag="--due COLUMN")
        reword(error, (error.parts, " For the least late plan, give the dates as ", due, "."))


def check_each_family(problem: TickProblem, backend: str) -> None:
    """Raise if some family has no schedule even with the machines to itself, and sizes ignored."""
    if not (problem.has_deadlines or problem.periods):
        return
    families = problem.grouping
    for family, numbers in zip(
        families.all, families.members(int_range(len(problem))), strict=True
    ):
        alone = replace(
            problem.subset(numbers),
            duration=family.duration,
            capacity=family.capacity,
            duration_by_size=None,
            deadline=None,
            families=None,
        )
        if is_infeasible(jobs_of(alone), suspects := int_range(len(alone)), backend):
            conflict = np.sort(jobs_of(alone).numbers(shrink(jobs_of(alone), suspects, backend)))
            words = conflict_in_words(alone, conflict, backend, numbers)
            message = (f"No budget meets the deadlines{family.of_family}: ", words)
            raise InfeasibleError(message, jobs=numbers[conflict].tolist())


def families_clash(problem: TickProblem, jobs: Ints) -> InfeasibleError:
    """The error for jobs that a search has shown to have no schedule."""
    jobs, when = np.sort(jobs), problem.base.day_words
    return InfeasibleError(
        (
            (
                f"No budget meets the deadlines: {len(jobs):,} jobs (",
                JobRef(tuple(jobs.tolist()), ""),
            ),
            f"), released from {when(int(problem.release[jobs].min()))} on, cannot all be served "
            f"on {problem.machines} machine(s){problem.if_in_order}. Relax a deadline, or add "
            "capacity or a machine.",
        ),
        jobs=jobs.tolist(),
    )


def no_schedule(
    problem: TickProblem,
    backend: str,
    suspects: Ints | None = None,
    queue: int | None = None,
    serve: int | None = None,
) -> InfeasibleError:
    """The error for deadlines that no budget meets, when all jobs or `serve` of them are asked for.

    `suspects` are the positions of jobs that are infeasible by themselves; by default, all.
    """
    jobs, most = jobs_of(problem), most_on_time(problem, backend)
    suspects = int_range(len(jobs)) if suspects is None else suspects
    advice: Message = ()
    if most is not None:
        count = f" At most {most:,} of the {len(jobs):,} jobs can be on time; ask for that with "
        advice = (count, ArgumentRef("serve", most), ".")
    if problem.duration_by_size is not None and not is_infeasible(jobs, suspects, backend):
        opening: Message = "No budget meets the deadlines, since larger batches take longer."
        return InfeasibleError((opening, advice), queue=queue, max_served=most)
    opening = ("No budget meets the deadlines", QueueRef(queue), ": ")
    if serve is not None and serve < len(jobs):
        opening = f"No budget serves {serve} of the {len(jobs)} jobs on time. One conflict: "
    conflict = np.sort(jobs.numbers(shrink(jobs, suspects, backend)))
    message = (opening, conflict_in_words(problem, conflict, backend), advice)
    return InfeasibleError(message, jobs=conflict.tolist(), queue=queue, max_served=most)


def conflict_in_words(
    problem: TickProblem, conflict: Ints, backend: str, numbers: Ints | None = None
) -> Message:
    """Say why these jobs have no schedule. For a subset, `numbers` are the caller's own."""
    named = (conflict if numbers is None else numbers[conflict]).tolist()
    base, rules = problem.base, clashing_rules(problem.subset(conflict), backend)
    first, last = int(problem.release[conflict].min()), int(problem.latest[conflict].max())
    until = max(jobs_of(problem).until * jobs_of(problem).step, first)
    causes = " and ".join(rule.obstacle(problem, first, last, until) for rule in rules)
    ease = "".join(f", {rule.way_out}" for rule in rules)

    when, duration = base.day_words if rules else base.time_words, base.tick_words(problem.duration)
    # The far past is further back than ticks can count.
    due = "a time long before that" if last == -NEVER else when(last + problem.duration)
    if len(conflict) == 1:
        released = (job_ref(named[0]), f" is released at {when(first)}")
        but = f", but {causes or f'a batch takes {duration}'}."
        if last == NEVER:
            return released, f"{but} Move its release{ease}, or leave it out."
        return released, f" and must finish by {due}{but} Move its deadline{ease}, or leave it out."
    window = f"from {when(first)} on" if last == NEVER else f"between {when(first)} and {due}"
    since = f", since {causes}" if rules else ""
    return (
        (f"{len(conflict):,} jobs (", JobRef(tuple(named), ""), ") "),
        f"cannot all be served {window}, even by themselves, on {problem.machines} machine(s) with "
        f"capacity {problem.capacity or 'unlimited'} and duration {duration}{since}. Relax a "
        f"deadline{ease}, or add capacity or a machine.",
    )


def most_on_time(problem: TickProblem, backend: str) -> int | None:
    """The most jobs that can meet their deadlines, or None if that is too slow to work out."""
    jobs = jobs_of(problem)
    plain = jobs.machines == 1 and not problem.rules and problem.weight is None
    if not plain or mixed_deadlines(problem) or jobs.sizes_in_time > COUNT_STEPS:
        return None
    # A label pass in which only a dropped job costs anything.
    counts = np.zeros((4, len(jobs) + 1), np.int64)
    counts[1::2] = len(jobs)
    try:
        sizes = load_kernels(backend).label_pass(
            jobs.release, jobs.latest, jobs.finish_by, jobs.durations, 0, 0, 1, 0, counts,
            False, False, 0, maxima.MEMORY // maxima.WIDE_LABEL_BYTES, maxima.LABEL_STEPS,
        )  # fmt: skip
    except Exhausted:
        return None
    assert sizes is not None
    return int(sizes.sum())


def clashing_rules(problem: TickProblem, backend: str) -> tuple[Rule, ...]:
    """Rules that make a problem infeasible, of which none can be spared."""
    for rule in problem.rules:
        relaxed = replace(
            problem, rules=tuple(other for other in problem.rules if other is not rule)
        )
        if is_infeasible(jobs_of(relaxed), int_range(len(relaxed)), backend):
            problem = relaxed
    return problem.rules


def shrink(jobs: Jobs, suspects: Ints, backend: str) -> Ints:
    """Drop blocks of jobs, then smaller blocks, for as long as the rest stays infeasible."""
    if len(jobs.due_too_soon):
        due_too_soon = np.intersect1d(jobs.due_too_soon, suspects)
        if len(due_too_soon):
            return due_too_soon[:1]
    suspects = suspects[jobs.latest[suspects] < NEVER]  # the others can always go last
    effort = SHRINK_PASSES * len(suspects) + SHRINK_JOBS
    block = len(suspects)
    while block > 1:
        block = -(-min(block, len(suspects)) // 2)
        # Blocks by release isolate a window; blocks by deadline shed the lax jobs inside it.
        for key in (jobs.release,) if jobs.agreeable else (jobs.release, jobs.latest):
            ranked = suspects[np.argsort(key[suspects], kind="stable")]
            for end in range(len(ranked), 0, -block):
                if effort < 0 and len(suspects) > IRREDUCIBLE_JOBS:
                    return suspects
                rest = np.concatenate([ranked[: max(end - block, 0)], ranked[end:]])
                effort -= len(rest)
                if is_infeasible(jobs, candidate := np.sort(rest, kind="stable"), backend):
                    ranked, suspects = rest, candidate
    return suspects


def is_infeasible(jobs: Jobs, chosen: Ints, backend: str) -> bool:
    effort = (
        NEVER if len(chosen) <= IRREDUCIBLE_JOBS else SHRINK_RESENDS * len(chosen) + SHRINK_JOBS
    )
    try:
        return (
            len(chosen) > 0
            and any_schedule(jobs.take(chosen), load_kernels(backend), effort) is None
        )
    except Exhausted:
        return False  # unproven, so the block stays


def budget_missed(budget: int, fewest_found: int, effort: Effort) -> NotFoundError:
    return NotFoundError(
        f"No schedule with {budget:,} batches was found, and none is ruled out. There is one with ",
        (f"{fewest_found:,}; or ", more_time(effort)),
    )


def wait_missed(
    problem: TickProblem, asked: Fraction, bound: Fraction, found: Fraction
) -> InfeasibleError | NotFoundError:
    """The error for a target on the total wait that a search did not reach."""
    target, least, best = (
        problem.base.words(one / problem.total_weight) for one in (asked, bound, found)
    )
    way_out = "Allow more, or add capacity or a machine."
    if bound > asked:
        return InfeasibleError(
            f"No schedule has a mean wait within {target}{problem.if_in_order}: it is at least "
            f"{least}. {way_out}"
        )
    return NotFoundError(
        f"No schedule with a mean wait within {target} was found, and none is ruled out: the least "
        f"found is {best}. {way_out}"
    )
