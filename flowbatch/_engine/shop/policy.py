"""The timeout policy, where it matters which machine a batch takes or who is in it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from flowbatch._engine.backend import load_kernels
from flowbatch._engine.refusals import beyond_plain_batches, check_shop_rules
from flowbatch._engine.replay.play import (
    ANY_TIME,
    Departures,
    Replay,
    RunStarts,
    Timeout,
    still_waiting,
)
from flowbatch._engine.shop.horizon import far_enough
from flowbatch._engine.shop.plans import batches_of
from flowbatch._engine.shop.view.view import ShopView, shop_view
from flowbatch._model.objective import BATCHES
from flowbatch._model.ticks import TickProblem
from flowbatch._support.kernel import NEVER
from flowbatch.errors import ArgumentRef, InputError


def in_ticks(problem: TickProblem, last_due: int = 0) -> ShopView:
    """A view in single ticks and with no costs, whose horizon lies past `last_due`."""
    return shop_view(replace(problem, objective=BATCHES), reaching=last_due, step=1)


class ShopReplay(Replay):
    """Plays the timeout policy of `_compiled/dispatch.pyx`."""

    def __init__(self, problem: TickProblem, backend: str) -> None:
        if rule := problem.planners_rule:
            raise InputError(f"A timeout policy cannot keep {rule}; leave that out, or use solve.")
        check_shop_rules(problem, beyond_plain_batches(problem))
        super().__init__(problem, backend)
        self.kernels, self.longest_delay = load_kernels(backend), 0
        self.view = far_enough(problem, in_ticks, self.kernels, self.is_unfinished)

    def is_unfinished(self, view: ShopView) -> bool:
        return self.kernels.dispatch(view.data, 0, NEVER)[1] >= 0

    def play(
        self, timeout: Timeout, run_times: Callable[[int], RunStarts] = lambda _: ANY_TIME
    ) -> Departures:
        if timeout.timer != "arrival":
            raise InputError(
                ArgumentRef("timer", timeout.timer),
                f" models a server with no {beyond_plain_batches(self.problem)}. Use ",
                (ArgumentRef("timer", "arrival"), "."),
            )
        if self.longest_delay < timeout.delay < NEVER:
            self.longest_delay = timeout.delay
            view_of = partial(in_ticks, last_due=self.log.last_release + timeout.delay)
            self.view = far_enough(self.view.problem, view_of, self.kernels, self.is_unfinished)
        plan, stuck_at, _ = self.kernels.dispatch(self.view.data, timeout.delay, timeout.send_at)
        if stuck_at >= 0:
            raise still_waiting(self.problem, stuck_at)
        starts, machines, sizes, jobs = batches_of(self.view, plan)
        families = self.problem.grouping.number[jobs[sizes.cumsum() - 1]]
        return Departures(starts, sizes, families, starts[:0], jobs, machines)


def replay_of(problem: TickProblem, backend: str) -> Replay:
    is_plain = not (len(problem) and beyond_plain_batches(problem))
    return Replay(problem, backend) if is_plain else ShopReplay(problem, backend)
