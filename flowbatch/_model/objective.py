"""All that a plan is charged for: as the caller gives it, and as the engines count it.

`Costs` is in money. An `Objective` is the same in waiting, so that it needs no money where none was
given. It turns a plan's `Usage` into the `Parts` of its cost, and those back into a bill.
"""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from flowbatch._model.money import Money, amount
from flowbatch._support.kernel import Ints
from flowbatch._time.tariff import Tariff, is_by_time
from flowbatch._time.timebase import Timebase
from flowbatch.errors import ArgumentRef, InputError
from flowbatch.text import amount_in_words
from flowbatch.typing import Number, Price, Span

ZERO = Fraction(0)


class DueCost(NamedTuple):
    """A cost that goes by a job's *lateness*, which is its end less its due date."""

    name: str  # of its amount: in `Costs`, in `Objective`, and in the shop kernels' `Job`
    flag: str
    part: str  # of `Parts`, to which it adds
    is_per_time: bool
    units: Callable[[Ints], Ints]  # how many times each lateness pays it, in ticks if per time


DUE_COSTS = (
    DueCost("late", "--late-cost", "late", True, lambda lateness: lateness.clip(0)),
    DueCost("late_fee", "--late-fee", "late", False, lambda lateness: np.sign(lateness.clip(0))),
)


@dataclass(frozen=True, eq=False)
class Costs:
    """What waiting and batches cost, in money. A float counts as the decimal that it shows.

    Parameters
    ----------
    wait
        What one job of weight 1 costs for each `per` that it waits. With durations by size or
        with dropping, it is paid on flow time. It may be 0 if `late`, `late_fee` or `running` is
        not.
    per
        A span, or a number beside numeric times.
    fee
        What each batch costs, beside its energy.
    energy
        How much each batch uses, evenly over the time that it runs.
    price
        Of one unit of energy: a number, or a mapping from periods to numbers, or from times to
        numbers that hold until the next, such as a pandas Series. It may be negative, as long as
        no batch's whole cost is. A carbon intensity serves as a price.
    currency
        What to print with amounts, such as "EUR", "$" or "kg CO2".
    late, late_fee
        What a job of weight 1 costs for each `per` that it ends after it is due, and for being late
        at all.
    running
        What a machine costs for each `per` of a batch.
    """

    wait: Number
    per: Span = "1h"
    _: KW_ONLY
    fee: Number = 0
    energy: Number = 0
    price: Price = 0
    currency: str = ""
    late: Number = 0
    late_fee: Number = 0
    running: Number = 0

    def __post_init__(self) -> None:
        on_time = [amount(self.wait, "wait", "--wait-cost")]
        on_time += (amount(getattr(self, cost.name), cost.name, cost.flag) for cost in DUE_COSTS)
        on_time.append(amount(self.running, "running", "--running-cost"))
        if not any(on_time):
            raise InputError(
                ArgumentRef("wait", flag="--wait-cost"),
                " is 0, so a batch could wait for ever. If only deadlines matter, give a small "
                "amount.",
            )
        amount(self.fee, "fee", "--fee")
        amount(self.energy, "energy", "--energy")
        if not self.is_metered:
            amount(self.price, "price", "--price", signed=True)
        if not isinstance(self.currency, str):
            raise InputError(f"currency is {self.currency!r}; give text, such as 'EUR'.")

    @property
    def is_metered(self) -> bool:
        """Whether the price goes by time."""
        return isinstance(self.price, Tariff) or is_by_time(self.price)


class BatchGroup(NamedTuple):
    """Some batches that each use the same energy."""

    energy: Fraction
    starts: Ints
    durations: Ints


class Usage(NamedTuple):
    """How much a plan has of each thing that may be charged for. Jobs count by their weights."""

    waiting: Fraction  # or flow time, where that is what counts
    dropped: Fraction  # jobs
    batches: list[BatchGroup]
    running: Fraction  # time in batches
    by_due_date: dict[DueCost, Fraction]  # empty if there are no due dates
    setup_money: Fraction | None  # None if there are no set-ups


class Parts(NamedTuple):
    """A plan's cost, by cause. The last three are None where there is no such cost."""

    waiting: Fraction
    batches: Fraction
    late: Fraction | None = None
    running: Fraction | None = None
    setup: Fraction | None = None

    @property
    def total(self) -> Fraction:
        return sum(filter(None, self), ZERO)


Bill = dict[str, Fraction]
"""In money: `total_cost`, and those of the CAUSES that apply. It has the `energy` used too."""

CAUSES = {
    "wait_cost": "waiting",
    "late_cost": "lateness",
    "running_cost": "running",
    "setup_cost": "set-ups",
    "fee_cost": "fees",
    "energy_cost": "energy",
}


def by_cause(bill: Bill) -> dict[str, Fraction]:
    """The amounts that add up to the total, by their names for people."""
    return {name: bill[key] for key, name in CAUSES.items() if key in bill}


@dataclass(frozen=True)
class Objective:
    """Costs as spans of waiting, in seconds or plain numbers; or as money, if waiting is free."""

    batch_cost: Fraction | Tariff = ZERO  # of a batch that uses the most energy
    drop_cost: Fraction | None = None  # as flow time. None if every job must be served
    wait: Fraction = Fraction(1)  # or 0
    late: Fraction = Fraction(100)  # for each second, or plain number, of tardiness
    late_fee: Fraction = ZERO
    running: Fraction = ZERO
    money: Money | None = None  # if the caller gave costs in it
    minimize: str | None = None  # "makespan" or "max_lateness", which then alone counts

    @property
    def tariff(self) -> Tariff | None:
        return self.batch_cost if isinstance(self.batch_cost, Tariff) else None

    @property
    def flat_cost(self) -> Fraction:
        """What each batch costs, unless there is a tariff."""
        return ZERO if isinstance(self.batch_cost, Tariff) else self.batch_cost

    @property
    def may_drop(self) -> bool:
        return self.drop_cost is not None

    @property
    def is_plain(self) -> bool:
        """Whether only waiting and batches count, if there are no due dates or set-ups."""
        return bool(self.wait) and not self.running and not self.minimize

    @property
    def per_money(self) -> Fraction:
        """What a unit of money counts as. It is 0 without `Costs`, when set-ups only take time."""
        return 1 / self.money.rate if self.money else ZERO

    @property
    def fee(self) -> Fraction:
        """The part of a batch's cost that is not for energy."""
        return self.money.fee / self.money.rate if self.money else ZERO

    @property
    def usual_energy(self) -> Fraction:
        return self.money.usual_energy if self.money else ZERO

    def rate_of(self, cost: DueCost) -> Fraction:
        return Fraction(getattr(self, cost.name))

    def energy_share(self, energy: Fraction) -> Fraction:
        """A batch's energy, as a share of that of the batch that uses most."""
        return energy / self.money.energy if self.money and self.money.energy else Fraction(1)

    def parts(self, usage: Usage, base: Timebase) -> Parts:
        batches = ZERO
        for energy, starts, durations in usage.batches:
            fees, whole = self.fee * len(starts), self.flat_cost * len(starts)
            if self.tariff is not None:
                whole = self.tariff.total(starts, durations, base)
            batches += fees + (whole - fees) * self.energy_share(energy)
        by_due_date: dict[str, Fraction] = {}
        for cost, used in usage.by_due_date.items():
            by_due_date[cost.part] = by_due_date.get(cost.part, ZERO) + self.rate_of(cost) * used
        return Parts(
            waiting=self.wait * (usage.waiting + usage.dropped * (self.drop_cost or 0)),
            batches=batches,
            running=self.running * usage.running if self.running else None,
            setup=usage.setup_money and usage.setup_money * self.per_money,
            **by_due_date,
        )

    def bill(self, parts: Parts, batches: int, energy: Fraction | None) -> Bill:
        """It is empty without `Costs`. `energy` may be None if all batches use the same."""
        if (money := self.money) is None:
            return {}
        amounts = {
            name: part * money.rate for name, part in parts._asdict().items() if part is not None
        }
        return {
            "total_cost": parts.total * money.rate,
            "wait_cost": amounts.pop("waiting"),
            "fee_cost": money.fee * batches,
            "energy_cost": amounts.pop("batches") - money.fee * batches,
            "energy": money.energy * batches if energy is None else energy,
            **{f"{name}_cost": part for name, part in amounts.items()},
        }

    def bill_rows(self, bill: Bill) -> dict[str, str]:
        """The bill as the rows of a summary."""
        money = self.money
        assert money is not None
        is_unused = {"fees": not money.fee, "energy": not money.energy}
        causes = (
            f"{name} {money.words(value)}"
            for name, value in by_cause(bill).items()
            if not is_unused.get(name)
        )
        rows = {"cost": f"{money.words(bill['total_cost'])} ({', '.join(causes)})"}
        return rows | {"energy used": amount_in_words(bill["energy"])} if money.energy else rows

    def reported(self, cost: Fraction) -> Fraction:
        """A cost in the caller's units: money if there is any, or else a span."""
        return cost * self.money.rate if self.money else cost

    def words(self, cost: Fraction, base: Timebase) -> str:
        return self.money.words(self.reported(cost)) if self.money else base.words(cost)

    def without_flat_costs(self) -> "Objective":
        """The objective for counting the batches that serve every job: no drops, no flat cost."""
        return replace(self, batch_cost=self.tariff or ZERO, drop_cost=None)

    def is_same(self, other: "Objective") -> bool:
        """Whether the two were surely read from the same arguments."""
        if self.tariff is not None and self.tariff.is_same(other.batch_cost):
            return self == replace(other, batch_cost=self.tariff)
        return self == other


WAITING = Objective()
"""With no costs: the wait, and 100 times any tardiness."""

TARDINESS = Objective(wait=ZERO, late=Fraction(1))

RUNNING = Objective(wait=ZERO, late=ZERO, running=Fraction(1))

BATCHES = Objective(batch_cost=Fraction(1), wait=ZERO, late=ZERO)
"""The number of batches, and nothing else."""
