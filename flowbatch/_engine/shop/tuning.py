"""How the shop search spends its effort. These change its gap and its speed, never its truth.

A unit of work is about the timing of one batch, or in a bound one look at a job.
"""

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple


class Temperatures(NamedTuple):
    """Where a run's cooling begins and ends, as shares of the largest and the smallest `Scales`."""

    first: Fraction
    last: Fraction
    queue: int = 1  # how many times waiting and lateness count, since a delay passes down a queue
    early_work: int = 1
    """A fee is all or nothing, so it is settled early. If one is the largest cost, temperatures
    above `first / early_work` get `early_work` times as many moves."""


class PriceRun(NamedTuple):
    """A run of subgradient steps. Step sizes are shares of how far a price may have to go."""

    useful: int  # the grid is made coarser until the work allows this many
    most: int
    first: Fraction
    last: Fraction
    blocks: int  # in a usual batch. More lose less of each job's cost, and take more work
    premium_share: Fraction = Fraction(1)  # of each job's premium, in the first prices


class Work(NamedTuple):
    """An effort that grows with the square of a few jobs, then with the jobs up to a level that is
    worth waiting for, and again with the jobs of a long log.
    """

    per_pair: int
    per_job: int
    level: int
    least_per_job: int

    def of(self, jobs: int) -> int:
        return max(
            min(self.per_pair * jobs**2, self.per_job * jobs, self.level), self.least_per_job * jobs
        )


@dataclass(frozen=True)
class Tuning:
    warm_work: Work = Work(1200, 120_000, 14_000_000, 1500)
    hot_work: Work = Work(9000, 420_000, 64_000_000, 4000)
    """For annealing from a beam's plan or another engine's, and from a poor one. More finds cheaper
    plans, in proportionally more time."""

    route_work: Work = Work(20_000, 800_000, 48_000_000, 4000)
    """In place of `hot_work` with routes, where a unit takes longer and a few steps need more."""

    hottest_work: Work = Work(18_000, 700_000, 56_000_000, 4000)
    packing_work: Work = Work(6000, 300_000, 40_000_000, 4000)
    """In place of `hot_work` at the temperatures of those names."""

    chains: int = 2
    """Runs of annealing side by side, at the default effort. It does not go by the threads, so that
    the schedule does not. With a time limit each thread has one."""

    first_delays: tuple[Fraction | int, ...] = (0, Fraction(1, 4), 1, 4, 16)
    ranked_delays: tuple[Fraction | int, ...] = (0, 1)
    """Of the timeout policies that give first plans, in usual durations: with jobs in order of
    release, and in each other order. Each takes one pass."""

    delay_steps: tuple[Fraction, ...] = (Fraction(2), Fraction(7, 5), Fraction(6, 5))
    """The best of those delays is then tried this many times longer and shorter, in turn."""

    slice_work: Work = Work(10**9, 10**9, 12_000_000, 400)
    """For each run, between two looks at its best plan. Each look reads the whole plan again."""

    first_share: Fraction = Fraction(1, 8)
    """Of the warm work, or of a time limit, for the runs whose plan gives the first prices."""

    trial_share: Fraction = Fraction(1, 256)
    """Of the warm work, to measure how fast this computer anneals."""

    step_share: Fraction = Fraction(2, 3)
    last_share: Fraction = Fraction(9, 10)
    """Of the time that is left: for prices or a beam, and for annealing. A run that is stopped
    while it is still hot is wasted."""

    hot_work_per_job: int = 20_000
    """With less, a run skips its first temperatures in proportion."""

    hot: Temperatures = Temperatures(Fraction(1, 4), Fraction(1, 10), queue=8, early_work=6)
    warm: Temperatures = Temperatures(Fraction(1, 7), Fraction(1, 40))
    """From a poor plan, and from a good one. A higher first temperature forgets more of it."""

    hottest: Temperatures = Temperatures(Fraction(1), Fraction(1, 2), queue=8)
    """In place of `hot` where a job can lengthen its batch, and so delay a whole queue."""

    packing: Temperatures = Temperatures(Fraction(1, 25), Fraction(1, 150))
    """Where time costs nothing. The first plan is then good, and a hot run would lose it."""

    work_per_new_job: int = 4800
    """To place a job that an earlier plan lacks. More leaves less for the annealing to move."""

    near_work: Work = Work(2400, 200_000, 24_000_000, 1500)
    near_firsts: tuple[Fraction, ...] = (Fraction(1), Fraction(8))
    near_last: Fraction = Fraction(1, 8)
    """For staying near an earlier plan: each run's first temperature and the last, in costs of a
    move. A higher one finds larger savings, but leaves jobs moved for nothing."""

    wide_gap: Fraction = Fraction(1, 4)
    mild: Temperatures = Temperatures(Fraction(1, 2), Fraction(1, 20))
    """A beam's plan that leaves a wider gap is annealed at these temperatures, with `hot_work`."""

    widest_cooling: int = 10_000
    """The most that the first temperature is above the last. Smaller costs are settled at zero."""

    cooling: Fraction = Fraction(15, 16)
    """From each temperature, or step size, to the next."""

    first_penalty: int = 8
    tight_penalty: int = 512
    """In delays of a job: at first, and once a plan has needed repair. A low penalty lets a run
    pass through invalid plans to better valid ones, if it finds its way back."""

    most_holds: int = 3
    first_holds: int = 64
    """Times that a batch may hold back the steps before it: in a move, and in the plan that serves
    job after job. More find a start across more closures, and give up later where there is none."""

    repair_temperature: Fraction = Fraction(1, 2)
    """As a share of the cost of being one usual duration late. More leaves a dead end sooner, and
    makes more jobs late on the way."""

    nearby_temperature: Fraction = Fraction(1, 8)
    """The temperature near the faults of a good plan, as a share of the largest cost of a delay."""

    weight_memory: int = 50
    """The rounds over which a weight fades, and so the most times the usual weight that it gets."""

    repair_reaches: tuple[int, ...] = (2, 2, 2, 4, 2, 2, 2, 12)
    """In turn: how many usual durations before a late job the moves may begin. A short reach wastes
    fewer moves, and a long one finds a cause that lies further back."""

    round_work_per_mover: int = 600
    round_work_per_job: int = 60
    least_rounds: int = 64
    """Shorter rounds of repair learn the weights sooner, but each has to read the whole plan."""

    more_repairs: int = 2
    """If a repair with `hot_work` finds no plan. More find a few more, and give up later."""

    overdue_work: int = 2_000_000
    """The most for a repair once the time is up: about a tenth of a second."""

    price_work: Work = Work(20_000, 1_000_000, 50_000_000, 16_000)
    """For each run of prices. More raises the bound."""

    price_runs: tuple[PriceRun, ...] = (
        PriceRun(60, 2000, Fraction(1, 2), Fraction(1, 2000), 12, premium_share=Fraction(1, 4)),
        PriceRun(200, 2000, Fraction(1, 2), Fraction(1, 1000), 24),
    )
    """Side by side. An overloaded shop gains more from many steps, and another from a fine grid.
    Each run has a beam of its own."""

    further_steps: PriceRun = PriceRun(100, 10**6, Fraction(1, 25), Fraction(1, 2000), 48)
    """For a time limit or a tolerance."""

    fall_per_step: int = 4
    """The last step size is at least the first over this many times the steps. With more, few steps
    raise the bound less; with fewer, the prices stay too rough for a beam."""

    steps_in_time: int = 48
    least_steps: int = 8
    """The grid is made coarser until a time limit allows the first number of steps. If the work
    does not allow the second on any grid, there are no prices."""

    work_per_entry: int = 8
    """A grid is tried only if the work is this many times its cells x modes. With less, one trial
    step on a grid that is far too fine can take longer than all the rest of the search."""
    cells_in_block: int = 16
    """More lose less of each batch's time, and take a little more work."""

    bound_share: Fraction = Fraction(1, 10)
    """Of the steps' work, for the bound that follows them. More allows it finer blocks."""

    ranges_in_block: int = 16
    least_ranges: int = 4
    """Of a family's durations: for each block in a usual batch, and on any grid. More lose less of
    each batch's time.
    """

    most_setup_families: int = 24
    """With more, each batch is taken to need its family's shortest set-up. The checker must go as
    far, or a certificate would prove less than the search."""

    beam_width: int = 24
    beam_work: Work = Work(4000, 400_000, 36_000_000, 6000)
    """A wider beam finds a cheaper plan to anneal."""

    most_widening: int = 64
    """Times the usual beam, under a time limit. More leaves less time to anneal in."""

    beam_skips: tuple[int, ...] = (1, 2)
    width_to_skip: int = 48
    """Where sizes differ: for each beam, the most jobs that a batch passes over; and the width that
    must be affordable before one more is. Each packs better, and leaves a third of the width."""

    packing_beam_width: int = 400
    packing_beam_work: Work = Work(24_000, 1_800_000, 100_000_000, 6000)
    """For a beam with skips, which gains far more from its width."""

    minimax_work: Work = Work(16_000, 600_000, 100_000_000, 4000)
    minimax: Temperatures = Temperatures(Fraction(3, 2), Fraction(1, 50))
    target_margin: Fraction = Fraction(1)
    """For a makespan or a largest lateness. The target lies below the best so far by the margin
    times the temperature. A wider one draws in more jobs, and so smooths the cost."""

    exhaustive_jobs: int = 10
    exhaustive_work: int = 150_000
    """The most jobs to search exhaustively, and the most starts to try."""

    follow_gap: Fraction = Fraction(1, 10)
    """A guided search that leaves a wider gap is followed by this one, which about doubles its
    time."""

    guided_share: Fraction = Fraction(1, 2)
    """Of a time limit, for a guided search with weights or a quota. This one gets the rest."""

    count_tries: int = 6
    count_share: Fraction = Fraction(1, 4)
    """Budgets to try for the fewest batches within a target, and each one's share of the work."""


TUNING = Tuning()
