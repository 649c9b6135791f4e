"""The options that say what batches cost: in money, or in waiting."""

from argparse import Namespace
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import Any, TypedDict

from flowbatch import Costs, io
from flowbatch.cli.flags import TIME_COSTS
from flowbatch.cli.values import check_apart, file_options, flag, pairs_in, per_span
from flowbatch.errors import InputError
from flowbatch.typing import BatchCost, Price

ON_TIME = [cost.option for cost in TIME_COSTS]
MONEY = [*ON_TIME, "fee", "energy", "price", "currency"]
MOST_DIGITS = 40  # more than any real amount has; an exact 1e999999 would take minutes


class CostArguments(TypedDict):
    """The library's arguments. At most one is not None."""

    batch_cost: BatchCost | None
    costs: Costs | None


def cost_arguments(options: Namespace, log: io.Log) -> CostArguments:
    check_apart(options, MONEY, ["batch_cost", "tariff_worth"])
    check_apart(options, ["tariff"], ["batch_cost", "price"])
    file_options(options, "tariff")  # which refuses them if there is no file
    if any(getattr(options, name) is not None for name in ON_TIME):
        return CostArguments(batch_cost=None, costs=costs(options, log))
    if given := [name for name in MONEY if getattr(options, name) is not None]:
        raise InputError(
            f"{flag(given[0])} needs --wait-cost, such as 30/h, to weigh waiting against money."
        )
    return CostArguments(batch_cost=batch_cost(options, log), costs=None)


def amount(text: str, option: str) -> Decimal:
    try:
        value = Decimal(text)
    except InvalidOperation:
        value = Decimal("NaN")
    if not value.is_finite() or max(abs(value.adjusted()), len(text)) > MOST_DIGITS:
        raise InputError(f"{option} has {text!r}; give a number, such as 12 or 0.25.")
    return value


def rate(text: str, option: str, log: io.Log) -> Fraction:
    """Read money for a span, such as 30/h, as money for a second or for a plain 1."""
    if "/" not in text:
        if not log.has_plain_numbers:
            raise InputError(f"{option} is {text!r}; say for how long, as in {text}/h.")
        text += "/1"
    money, per = per_span(text, option, "30/h", log)
    if not per.values[0] or amount(money, option) < 0:
        raise InputError(f"{option} is {text!r}; give 0 or more, for a span of more than zero.")
    return Fraction(amount(money, option)) / (Fraction(str(per.values[0])) * per.unit)


def costs(options: Namespace, log: io.Log) -> Costs:
    on_time: dict[str, Any] = {"wait": 0}
    for cost in TIME_COSTS:
        if (text := getattr(options, cost.option)) is not None:
            is_rate, name = cost.is_per_time, cost.flag
            on_time[cost.argument] = rate(text, name, log) if is_rate else amount(text or "0", name)
    return Costs(
        **on_time,
        per=1 if log.has_plain_numbers else "1s",
        fee=amount(options.fee or "0", "--fee"),
        energy=amount(options.energy or "0", "--energy"),
        price=price(options, log),
        currency=options.currency or "",
    )


def price(options: Namespace, log: io.Log) -> Price:
    if options.tariff is not None:
        return io.read_tariff(options.tariff, log, **file_options(options, "tariff"))
    if "=" not in (text := options.price or "0"):
        return amount(text, "--price")
    prices = pairs_in(text, "--price", "07:00-23:00=0.30,23:00-07:00=0.12")
    return {log.period(when, "--price"): amount(one, "--price") for when, one in prices.items()}


def batch_cost(options: Namespace, log: io.Log) -> BatchCost | None:
    if options.tariff is not None:
        if (worth := log.span(options.tariff_worth, "--tariff-worth")) is None:
            other = ", or say with --tariff-worth how much waiting one unit of it is worth"
            raise InputError(
                "To pay the tariff in money, give --energy and --wait-cost"
                f"{other if options.command in ('solve', 'verify') else ''}."
            )
        reading = file_options(options, "tariff")
        reading["worth"] = worth
        return io.read_tariff(options.tariff, log, **reading)
    text, option = options.batch_cost, "--batch-cost"
    if text is None or "=" not in text:
        return log.span(text, option)
    spans = pairs_in(text, option, "07:00-23:00=2h,23:00-07:00=30min")
    return {log.period(when, option): log.span(span, option) or 0 for when, span in spans.items()}
