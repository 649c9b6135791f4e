"""The options of each command."""

import argparse
import os
from collections.abc import Callable
from typing import Any, NamedTuple, get_args

from flowbatch.cli.parser import Parser
from flowbatch.typing import Backend, Method, Minimize, Server, Timer


class TimeCost(NamedTuple):
    """A flag that puts a price on when jobs are served. Any of them asks for costs in money."""

    flag: str
    argument: str  # of `Costs`
    is_per_time: bool
    help: str

    @property
    def option(self) -> str:
        return self.flag.removeprefix("--").replace("-", "_")


TIME_COSTS = (
    TimeCost("--wait-cost", "wait", True, "what one job's waiting costs, as in 30/h"),
    TimeCost("--late-cost", "late", True, "what one job's lateness costs, as in 50/h"),
    TimeCost("--late-fee", "late_fee", False, "what a job costs for being late at all"),
    TimeCost("--running-cost", "running", True, "what a machine costs while it runs, as in 20/h"),
)
SIDE_FILES = (
    "closed",
    "duration",
    "families",
    "machines",
    "routes",
    "setups",
    "tariff",
    "timetable",
)
FILE_ENDINGS = (
    ".csv",
    ".tsv",
    ".txt",
    ".json",
    ".jsonl",
    ".xlsx",
    ".xls",
    ".ods",
    ".parquet",
    ".ics",
    ".gz",
)
SIDE_OPTIONS: dict[str, dict[str, Any]] = {
    "time": {},
    "where": {"action": "append"},
    "unit": {},
    "time_format": {},
    "zone": {},
    "date_order": {"choices": ("dmy", "mdy", "ymd")},
    "decimal": {"choices": ("point", "comma")},
    "encoding": {},
    "sheet": {},
    "header_row": {"type": int},
    "ignore": {"action": "append"},
    "role": {"action": "append"},
}
MACHINE_HELP = "each job's machine, if that matters"
TIMER_HELP = "count the delay from arrival (default), from pickup, or for each idle worker"


def is_file(text: str, folder: str = "") -> bool:
    """Whether the text names a file, or is meant to. A number never does, whatever files exist."""
    exists = os.path.isfile(os.path.join(folder, text))
    return text.lower().endswith(FILE_ENDINGS) or (exists and not text.isdecimal())


def add_all(parser: Parser, command: str, table: str | None) -> None:
    if command in ("compare", "tune"):  # which cannot run without a choice from their own
        GOALS[command](parser)
        add_problem(parser)
    else:
        add_problem(parser)
        GOALS[command](parser)
    add_shop(parser)
    if command != "timetable":  # which has no use for routes, and its own --step
        add_routes(parser)
    add = parser.group("a problem file")
    add("--config", metavar="FILE", help="options and files, in TOML; flags given here win")
    add("--save-config", metavar="FILE", help="write such a file, from the options given")
    add_rules(parser)
    if command not in ("timetable", "tune"):
        add_costs(parser, in_waiting=command in ("solve", "promise", "verify"))
    add_input(parser, groups=command not in ("frontier", "promise", "tune"))
    add_side_files(parser)
    add_output(parser, table, has_waits=command != "frontier")


def budget(text: str) -> int:
    """argparse names this function when it fails."""
    if "/" in text:
        raise argparse.ArgumentTypeError(
            f"it counts the whole plan's batches. For a limit in each period, use --quota {text}"
        )
    return int(text)


def number(text: str) -> int | float:
    """argparse names this function when it fails."""
    return int(text) if text.strip().lstrip("+-").isdecimal() else float(text)


def add_problem(parser: Parser) -> None:
    add = parser.group("the problem")
    add(
        "--capacity",
        type=number,
        metavar="N",
        help="most jobs, or total --size, in a batch (default: unlimited)",
    )
    add(
        "--duration", metavar="SPAN", help="how long a batch takes; or SIZE=SPAN,..., or their file"
    )
    add("--per-job", metavar="SPAN", help="what each job adds to its batch's duration")
    add("--max-wait", metavar="SPAN", help="longest wait for any job, or a column of such limits")
    add(
        "--machines",
        default="1",
        metavar="N",
        help="how many (default: 1), PERIOD=N,... by shift, or their file; solve takes 1-6",
    )
    add("--weight", metavar="COLUMN", help="how much each job's wait counts")
    add(
        "--weights",
        metavar="LABEL=W,...",
        help="weights for the labels in that column, as in STAT=5",
    )
    add("--family", metavar="COLUMN", help="a batch holds jobs with one value of this column")
    add(
        "--families",
        metavar="FILE",
        help="each family's duration, capacity and energy; or LABEL=SPAN,...",
    )
    add("--size", metavar="COLUMN", help="how much of the capacity each job takes")
    add("--resolution", metavar="SPAN", help="round releases up, and deadlines down, to this")


def add_shop(parser: Parser) -> None:
    add = parser.group("due dates, packing and set-ups")
    add("--due", metavar="COLUMN", help="when each job should be finished; it may be late")
    add("--due-time", metavar="TIME", help="for a due date with no hour (default: the day's end)")
    add("--any-order", action="store_true", help="jobs with sizes may board in any order")
    add("--allowed", metavar="COLUMN", help="the names of the machines that may take each job")
    add("--setups", metavar="FILE", help="change-overs from family to family; or one span for any")
    add("--min-duration", metavar="COLUMN", help="how long each job's batch must last")
    add("--max-duration", metavar="COLUMN", help="how long each job's batch may last")
    add = parser.group("your own decisions")
    add("--start-at", metavar="COLUMN", help="the start that a job must have, if any")
    add("--together", metavar="COLUMN", help="jobs with one label there share a batch")
    add("--split", action="store_true", help="split each order that is too large for any machine")


def add_routes(parser: Parser) -> None:
    add = parser.group("jobs with several steps")
    add("--job", metavar="COLUMN", help="rows with one value of this column are one job's steps")
    add("--step", metavar="COLUMN", help="their numbers (default: the order of the rows)")
    add("--min-lag", metavar="SPAN", help="least time after the step before, or its column")
    add("--max-lag", metavar="SPAN", help="most time after the step before, or its column")
    add(
        "--routes", metavar="FILE", help="or: each route's steps, for a log with a row for each job"
    )
    add("--route", metavar="COLUMN", help="each job's route (default: 'route')")


def add_method(add: Callable[..., None]) -> None:
    add("--method", choices=get_args(Method), help="the algorithm (default: auto)")


def add_rules(parser: Parser) -> None:
    add = parser.group("when batches may go")
    add(
        "--hours", metavar="PERIOD", action="append", help="when a batch may start; may be repeated"
    )
    add(
        "--closed",
        metavar="WHEN",
        action="append",
        default=[],
        help="dates, a PERIOD, or their file, with no batch under way; may be repeated",
    )
    add("--not-before", metavar="TIME", help="no batch starts earlier")
    add("--busy-until", metavar="TIME,...", help="when each machine that is at work comes free")
    add("--quota", metavar="N/SPAN", help="at most N starts in each period, as in 6/day")
    add("--rate-limit", metavar="N/SPAN", help="at most N starts in any such span")
    add("--headway", metavar="SPAN", help="least time between two starts")


def add_solve(parser: Parser) -> None:
    add = parser.group("the goal")
    add("--max-batches", type=budget, metavar="K", help="use at most K batches")
    add("--fewest", action="store_true", help="use the fewest batches that meet the deadlines")
    add("--max-mean-wait", metavar="SPAN", help="use the fewest batches with this mean wait")
    add("--serve", type=int, metavar="M", help="serve only the best M jobs")
    add("--drop-cost", metavar="SPAN", help="a job may be dropped, and counts as this flow time")
    add("--minimize", choices=get_args(Minimize), help="the last end, or the largest lateness")
    add_method(add)
    add("--initial", metavar="PLAN", help="begin from this plan, as -o wrote it")
    add("--seed", type=int, metavar="N", help="another shop search, of the same effort")
    add("--time-limit", metavar="SPAN", help="seconds, or a span, after which to stop searching")
    add("--tolerance", metavar="SHARE", help="stop once the gap is this small, as in 1%%")
    add_planning_again(parser)
    add = parser.group("staying near the earlier plan")
    add("--move-cost", metavar="COST", help="for each job that moves: a span, or money; 0 is free")
    add = parser.group("the proof")
    add("--proof", metavar="FILE", help="write a certificate that verify can check, as .json")
    add("--explain", action="store_true", help="say why jobs are late, and what would help most")


def add_planning_again(parser: Parser, *, is_needed: bool = False) -> None:
    add = parser.group("planning again")
    plan = "an earlier plan or loading list, with any true starts, ends and machines"
    add("--from", dest="earlier", metavar="FILE", required=is_needed, help=plan)
    add(
        "--now",
        metavar="TIME",
        required=is_needed,
        help="keep its batches that started before this",
    )
    add("--freeze", metavar="SPAN", help="and those that were to start within this span")
    add("--cancel-missing", action="store_true", help="drop waiting jobs that only the plan has")
    add(
        "--down",
        metavar="NAME",
        action="append",
        help="a machine that is closed from now on, or NAME=TIME until then; may be repeated",
    )
    add("--requeue", action="store_true", help="a batch under way there goes back to the queue")
    add("--changes", metavar="FILE", help="write each job that is new, gone or moved")


def add_promise(parser: Parser) -> None:
    add_planning_again(parser, is_needed=True)
    add = parser.group("the search")
    add("--time-limit", metavar="SPAN", help="seconds, or a span, after which to stop searching")
    add("--seed", type=int, metavar="N", help="another search, of the same effort")


def add_costs(parser: Parser, *, in_waiting: bool) -> None:
    add = parser.group("costs in money")
    for cost in TIME_COSTS:
        add(cost.flag, metavar="N/SPAN" if cost.is_per_time else "N", help=cost.help)
    add("--fee", metavar="N", help="what each batch costs, beside its energy")
    add("--energy", metavar="N", help="the energy that each batch uses, evenly as it runs")
    add("--price", metavar="N", help="the price of one unit of energy, or PERIOD=N,...")
    add("--currency", metavar="NAME", help="what to print with amounts, such as EUR")
    add("--tariff", metavar="FILE", help="times and prices")
    add(
        "--tariff-column", metavar="COLUMN", help="the values, if there are several numeric columns"
    )
    add(
        "--tariff-floor", metavar="VALUE", help="raise lower values, such as negative ones, to this"
    )
    add("--tariff-fill", action="store_true", default=None, help="a value holds over any gap")
    add("--tariff-ends", action="store_true", default=None, help="each time ends its interval")
    add("--tariff-step", metavar="SPAN", help="the length of a day's numbered periods")
    if not in_waiting:
        parser.set_defaults(batch_cost=None, tariff_worth=None)
        return
    add = parser.group("or the cost of a batch, in waiting")
    add(
        "--batch-cost",
        metavar="SPAN",
        help="the waiting that one batch must save, or PERIOD=SPAN,...",
    )
    add(
        "--tariff-worth",
        metavar="SPAN",
        help="the waiting that one unit of --tariff is worth, paid as a batch starts",
    )


def add_frontier(parser: Parser) -> None:
    add = parser.group("the goal")
    add("--max-points", type=int, metavar="N", help="find only N well-spread points")
    add_method(add)


def add_compare(parser: Parser) -> None:
    group = parser.add_argument_group("today's rule (choose one)")
    add = group.add_mutually_exclusive_group(required=True).add_argument
    add("--timeout", metavar="SPAN", help="send when full, or when a job has waited this long")
    add("--best-timeout", type=int, metavar="K", help="the best timeout found for K batches")
    add("--balanced", metavar="SPAN", help="send when the queue's waits add up to this batch cost")
    add(
        "--timetable", metavar="TIMES", help="an interval, times such as 09:00,14:00, or their file"
    )
    add("--lazy-activation", action="store_true", help="send unit jobs as late as possible")
    add("--start", metavar="COLUMN", help="the start times that were really used")
    group.add_argument("--machine", metavar="COLUMN", help=f"with --start, {MACHINE_HELP}")
    group.add_argument("--send-at", type=int, metavar="N", help="with --timeout, send once N wait")
    group.add_argument("--timer", choices=get_args(Timer), help=TIMER_HELP)
    group.add_argument("--first", metavar="TIME", help="with --timetable, the first departure")
    group.add_argument("--period", metavar="SPAN", help="when its times repeat (default: 1d or 1w)")


def add_timetable(parser: Parser) -> None:
    add = parser.group("the timetable")
    add("--runs", metavar="K", required=True, help="runs in a period, or a range such as 6-16")
    add("--period", metavar="SPAN", help="when the times repeat, such as 1w (default: 1d)")
    add(
        "--step",
        dest="grid_step",
        metavar="SPAN",
        help="the grid on which runs lie (default: 1min)",
    )
    add("--keep", metavar="TIMES", action="append", default=[], help="runs that must stay")
    add("--max-gap", metavar="SPAN", help="longest time without a run, within open hours")
    add("--fewest-late", action="store_true", help="the fewest late jobs, and then the least wait")
    add("--timetable", metavar="TIMES", help="today's times, or their file, to score beside it")
    add(
        "--no-holdout",
        action="store_true",
        help="do not score a fit on periods that it has not seen",
    )


def add_tune(parser: Parser) -> None:
    group = parser.add_argument_group("the goal (choose one)")
    add = group.add_mutually_exclusive_group(required=True).add_argument
    add("--max-batches", type=int, metavar="K", help="the least flow time found within K batches")
    add("--max-p95-wait", metavar="SPAN", help="the fewest batches found with this 95th percentile")
    add("--max-percentile-wait", metavar="SPAN", help="the same, at any --percentile")
    add("--max-percentile-flow-time", metavar="SPAN", help="the same, from arrival to the end")
    group.add_argument("--timer", choices=get_args(Timer), help=TIMER_HELP)
    group.add_argument("--server", choices=get_args(Server), help="whose lines to print")


def add_verify(parser: Parser) -> None:
    add = parser.group("the schedule")
    add(
        "--start",
        metavar="COLUMN",
        default="",
        help="start times (default: the column that -o wrote)",
    )
    add("--machine", metavar="COLUMN", help=f"{MACHINE_HELP} (default: likewise)")
    add("--serve", type=int, metavar="M", help="exactly M jobs have a start (default: all)")
    add("--proof", metavar="FILE", help="also check that it is optimal, by this certificate")
    add("--tolerance", metavar="SHARE", help="the gap to accept from that proof, as in 1%%")


GOALS = {
    "solve": add_solve,
    "promise": add_promise,
    "frontier": add_frontier,
    "compare": add_compare,
    "timetable": add_timetable,
    "tune": add_tune,
    "verify": add_verify,
}


def add_input(parser: Parser, *, groups: bool) -> None:
    add = parser.group("reading the file")
    add("--release", metavar="COLUMN", help="arrival times; DATE+TIME joins two columns")
    add("--deadline", metavar="COLUMN", help="latest finish times (default: 'deadline' or 'due')")
    add("--no-deadline", action="store_true", help="look for no deadline or max_wait column")
    add("--id", metavar="COLUMN", help="what tells one job from another, in lists and with --from")
    add("--count", metavar="COLUMN", help="how many jobs a row stands for; they may be split")
    add("--distinct", metavar="COLUMN", help="one job for each value, not for each row")
    add(
        "--where",
        metavar="TEST",
        action="append",
        default=[],
        help="keep only rows such as status=open or 'qty>0'; may be repeated",
    )
    if groups:
        add("--by", metavar="COLUMN", help="a separate queue, and machines, for each value")
    add("--unit", metavar="UNIT", help="what numeric times count: ns, us, ms, s, min, h or d")
    add("--date-order", choices=("dmy", "mdy", "ymd"), help="how to read 01/02/24")
    add("--time-format", metavar="CODES", help="strptime codes for any other form of time")
    add("--overnight", action="store_true", help="times of day run on past midnight, in file order")
    add("--zone", metavar="NAME", help="where the times were recorded, such as Europe/London")
    add("--decimal", choices=("point", "comma"), help="how to read 1.234 and 1,234")
    add("--encoding", metavar="NAME", help="the text encoding, such as cp1250")
    add("--sheet", metavar="NAME", help="the worksheet to read")
    add("--header-row", type=int, metavar="N", help="the row of column names; 0 if there is none")
    add("--skip-bad-rows", action="store_true", help="leave out rows with no readable release")


def add_side_files(parser: Parser) -> None:
    """Each side file takes the log's options under its own prefix."""
    group = parser.add_argument_group(
        "reading the other files",
        "The files of --closed, --duration, --families, --machines, --routes, --setups, --tariff\n"
        "and --timetable take these options under their own prefix, as in --tariff-time:\n"
        f"{', '.join(SIDE_OPTIONS)}.".replace("_", "-"),
    )
    for prefix in filter(parser.has_option, SIDE_FILES):
        for name, how in SIDE_OPTIONS.items():
            group.add_argument(
                f"--{prefix}-{name.replace('_', '-')}", help=argparse.SUPPRESS, **how
            )
    group.add_argument("--closed-end", metavar="COLUMN", help="each closure's end, or last date")
    group.add_argument("--duration-size", metavar="COLUMN", help="the batch sizes in that file")
    group.add_argument("--duration-column", metavar="COLUMN", help="and their durations")
    for role in ("label", "duration", "capacity", "energy"):
        group.add_argument(f"--families-{role}", metavar="COLUMN", help=f"each family's {role}")


def add_output(parser: Parser, table: str | None, *, has_waits: bool) -> None:
    add = parser.group("output")
    what = table or "the rows, with batch, machine, start, wait and end"
    add("-o", "--output", metavar="FILE", help=f"write {what} (.csv, .tsv, .xlsx or .json)")
    if table is None:
        add("--batches", metavar="FILE", help="write the timetable, one row for each batch")
        add("--loads", metavar="FILE", help="write a loading list: each machine's batches and jobs")
    add("--plot", metavar="FILE", help="draw a picture (.png, .svg or .pdf)")
    if table is None:
        add("--follow", metavar="JOB", help="in the picture, follow this job from step to step")
    if has_waits:
        add("--percentile", type=number, metavar="Q", help="also give it, of wait and flow time")
    add("--report", metavar="FILE", help="write one page with the answer and a picture (.html)")
    add("--json", action="store_true", help="print one JSON object instead of a summary")
    add = parser.group("running")
    add("--backend", choices=get_args(Backend), help="default: compiled if it is installed")
    add("--threads", type=int, metavar="N", help="default: one for each core")
    add("-h", "--help", action="help", help="show this help")
