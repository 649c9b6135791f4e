"""The command's options and help."""

import argparse
import re
import sys
from difflib import get_close_matches
from itertools import takewhile
from typing import Any, get_args

import flowbatch
from flowbatch.typing import Backend, Method, Timer

COMMANDS = {
    "solve": (
        "find the schedule with the least total wait",
        "flowbatch solve riders.csv --capacity 12 --duration 10min --max-batches 14\n"
        "flowbatch solve riders.csv --capacity 12 --duration 10min --fewest -o plan.xlsx\n"
        "flowbatch solve lots.csv --family recipe --families recipes.csv --machines 3\n"
        "flowbatch solve log.jsonl --unit ms --duration 500ms --batch-cost 2s --json",
    ),
    "frontier": (
        "show the least wait for every number of batches",
        "flowbatch frontier riders.csv --capacity 12 --duration 10min -o all.csv --plot all.png",
    ),
    "compare": (
        "set the rule that you use today beside the optimum",
        "flowbatch compare log.csv --capacity 16 --duration 500ms --timeout 1s\n"
        "flowbatch compare riders.csv --capacity 12 --duration 10min --timetable 15min",
    ),
    "timetable": (
        "find the best times to keep every day",
        "flowbatch timetable orders.csv --capacity 40 --duration 30min --runs 8 -o times.csv\n"
        "flowbatch timetable orders.csv --duration 30min --runs 6-16 --hours 'Mon-Fri 08:00-18:00'",
    ),
    "tune": (
        "find a good batching timeout for a model server",
        "flowbatch tune log.csv --capacity 16 --duration 500ms --max-batches 3000\n"
        "flowbatch tune log.csv --duration 1=10ms,8=12ms,32=29ms --max-p95-wait 50ms --timer "
        "pickup",
    ),
    "verify": (
        "check the start times in a file against the rules",
        "flowbatch verify plan.xlsx --capacity 12 --duration 10min",
    ),
}
FLAG = re.compile(r"--[\w-]+")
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
}
TABLES = {"frontier": "every point", "timetable": "each run"}  # what -o writes, if not the jobs
TIMER_HELP = "count the delay from arrival (default), from pickup, or for each idle worker"
EPILOG = (
    "A SPAN is a number beside numeric times, or text such as 500ms, 5min or '1h 30min'.\n"
    "A PERIOD is text such as 06:00-14:00 or 'Mon-Fri 08:00-17:00; Sat 09:00-12:00', or FROM..TO.\n"
    "Exit status: 0 done, 1 no schedule or an invalid one, 2 bad input or usage."
)


class Parser(argparse.ArgumentParser):
    """It suggests what a mistyped command or flag was meant to be."""

    commands: tuple[str, ...] = ()

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        words = sys.argv[1:] if args is None else list(args)
        if not self.commands:
            flags = [word.partition("=")[0] for word in takewhile("--".__ne__, words)]
            for flag in filter(FLAG.fullmatch, flags):
                self.check_known(flag, "option", [*self._option_string_actions])
        elif words and not words[0].startswith("-"):
            self.check_known(words[0], "command", [*self.commands])
        return super().parse_known_args(words, namespace)

    def has_option(self, name: str) -> bool:
        return f"--{name}" in self._option_string_actions

    def check_known(self, word: str, kind: str, known: list[str]) -> None:
        if word not in known:
            begun = [name for name in known if name.startswith(word)]
            if close := begun or get_close_matches(word.lower(), known, 1, 0.7):
                self.error(f"there is no {kind} {word}; did you mean {' or '.join(close)}?")


def make_parser() -> argparse.ArgumentParser:
    def described(description: str, examples: str) -> dict[str, Any]:
        indented = "".join(f"  {line}\n" for line in examples.splitlines())
        return {
            "description": description,
            "epilog": f"examples:\n{indented}\n{EPILOG}",
            "formatter_class": argparse.RawDescriptionHelpFormatter,
            "allow_abbrev": False,  # so that a new option never breaks an old command line
        }

    firsts = "\n".join(examples.splitlines()[0] for _, examples in COMMANDS.values())
    parser = Parser("flowbatch", **described(str(flowbatch.__doc__), firsts))
    parser.commands = tuple(COMMANDS)
    version = f"flowbatch {flowbatch.__version__} ({flowbatch.get_backend()} backend)"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(dest="command", required=True)
    for name, (summary, examples) in COMMANDS.items():
        usage = f"flowbatch {name} FILE... [options]"
        command = commands.add_parser(
            name, help=summary, usage=usage, **described(summary, examples)
        )
        command.prog = f"flowbatch {name}"
        command.set_defaults(by=None, start=None, batches=None, tariff=None)
        command.add_argument(
            "file", metavar="FILE", nargs="+", help="CSV, TSV, JSON, JSON Lines, xlsx, xls, ods "
            "or Parquet, perhaps gzipped; - is standard input. Several files are one log"
        )  # fmt: skip
        add_problem(command)
        GOALS[name](command)
        add_input(command, groups=name not in ("frontier", "tune"))
        add_side_files(command)
        add_output(command, TABLES.get(name))
    return parser


def number(text: str) -> int | float:
    """argparse names this function when it fails."""
    return int(text) if text.strip().lstrip("+-").isdecimal() else float(text)


def add_problem(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the problem").add_argument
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
        help="identical machines (default: 1), or PERIOD=N,... by shift",
    )
    add(
        "--hours", metavar="PERIOD", action="append", help="when a batch may start; may be repeated"
    )
    add("--headway", metavar="SPAN", help="least time between two starts")
    add("--rate-limit", metavar="N/SPAN", help="at most N starts in any such span")
    add("--weight", metavar="COLUMN", help="how much each job's wait counts")
    add(
        "--weights",
        metavar="LABEL=W,...",
        help="weights for the labels in that column, as in STAT=5",
    )
    add("--family", metavar="COLUMN", help="a batch holds jobs with one value of this column")
    add("--families", metavar="FILE", help="each family's duration and capacity; or LABEL=SPAN,...")
    add("--size", metavar="COLUMN", help="how much of the capacity each job takes")
    add("--resolution", metavar="SPAN", help="round releases up, and deadlines down, to this")


def add_solve(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the goal").add_argument
    add("--max-batches", type=int, metavar="K", help="use at most K batches")
    add("--fewest", action="store_true", help="use the fewest batches that meet the deadlines")
    add("--max-mean-wait", metavar="SPAN", help="use the fewest batches with this mean wait")
    add("--serve", type=int, metavar="M", help="serve only the best M jobs")
    add("--drop-cost", metavar="SPAN", help="a job may be dropped, and counts as this flow time")
    add("--method", choices=get_args(Method), help="the algorithm (default: auto)")
    add("--time-limit", metavar="SPAN", help="seconds, or a span, after which to stop searching")
    add("--tolerance", metavar="SHARE", help="stop once the gap is this small, as in 1%%")
    add_cost(parser)
    add = parser.add_argument_group("the proof").add_argument
    add("--proof", metavar="FILE", help="write a certificate that verify can check, as .json")
    add("--explain", action="store_true", help="say which rules and periods cost the most")


def add_cost(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the cost of a batch").add_argument
    add(
        "--batch-cost",
        metavar="SPAN",
        help="the waiting that one batch must save, or PERIOD=SPAN,...",
    )
    add("--tariff", metavar="FILE", help="times and values, such as prices, that give the cost")
    add("--tariff-worth", metavar="SPAN", help="the waiting that one unit of those values is worth")
    add(
        "--tariff-column", metavar="COLUMN", help="the values, if there are several numeric columns"
    )
    add(
        "--tariff-floor", metavar="VALUE", help="raise lower values, such as negative ones, to this"
    )
    add("--tariff-fill", action="store_true", default=None, help="a value holds over any gap")


def add_frontier(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the goal").add_argument
    add("--max-points", type=int, metavar="N", help="find only N well-spread points")


def add_compare(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("today's rule (choose one)")
    add = group.add_mutually_exclusive_group(required=True).add_argument
    add("--timeout", metavar="SPAN", help="send when full, or when a job has waited this long")
    add("--best-timeout", type=int, metavar="K", help="the best timeout found for K batches")
    add(
        "--timetable", metavar="TIMES", help="an interval, times such as 09:00,14:00, or their file"
    )
    add("--lazy-activation", action="store_true", help="send unit jobs as late as possible")
    add("--start", metavar="COLUMN", help="the start times that were really used")
    group.add_argument("--send-at", type=int, metavar="N", help="with --timeout, send once N wait")
    group.add_argument("--timer", choices=get_args(Timer), help=TIMER_HELP)
    group.add_argument("--first", metavar="TIME", help="with --timetable, the first departure")
    group.add_argument("--period", metavar="SPAN", help="when its times repeat (default: 1d or 1w)")


def add_timetable(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the timetable").add_argument
    add("--runs", metavar="K", required=True, help="runs in a period, or a range such as 6-16")
    add("--period", metavar="SPAN", help="when the times repeat, such as 1w (default: 1d)")
    add("--step", metavar="SPAN", help="the grid on which runs lie (default: 1min)")
    add("--keep", metavar="TIMES", action="append", default=[], help="runs that must stay")
    add("--max-gap", metavar="SPAN", help="longest time without a run, within open hours")
    add("--timetable", metavar="TIMES", help="today's times, or their file, to score beside it")
    add(
        "--no-holdout",
        action="store_true",
        help="do not score a fit on periods that it has not seen",
    )


def add_tune(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the goal (choose one)")
    add = group.add_mutually_exclusive_group(required=True).add_argument
    add("--max-batches", type=int, metavar="K", help="the least flow time found within K batches")
    add("--max-p95-wait", metavar="SPAN", help="the fewest batches found with this 95th percentile")
    group.add_argument("--timer", choices=get_args(Timer), help=TIMER_HELP)


def add_verify(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("the schedule").add_argument
    add(
        "--start",
        metavar="COLUMN",
        default="",
        help="start times (default: the column that -o wrote)",
    )
    add("--serve", type=int, metavar="M", help="exactly M jobs have a start (default: all)")
    add("--proof", metavar="FILE", help="also check that it is optimal, by this certificate")
    add("--tolerance", metavar="SHARE", help="the gap to accept from that proof, as in 1%%")
    add_cost(parser)


GOALS = {
    "solve": add_solve,
    "frontier": add_frontier,
    "compare": add_compare,
    "timetable": add_timetable,
    "tune": add_tune,
    "verify": add_verify,
}


def add_input(parser: argparse.ArgumentParser, *, groups: bool) -> None:
    add = parser.add_argument_group("reading the file").add_argument
    add("--release", metavar="COLUMN", help="arrival times; DATE+TIME joins two columns")
    add("--deadline", metavar="COLUMN", help="latest finish times (default: 'deadline' or 'due')")
    add("--no-deadline", action="store_true", help="look for no deadline or max_wait column")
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
        "The files of --duration, --families, --tariff and --timetable take these options under\n"
        f"their own prefix, as in --tariff-time: {', '.join(SIDE_OPTIONS)}.".replace("_", "-"),
    )
    for prefix in filter(parser.has_option, ("duration", "families", "tariff", "timetable")):
        for name, how in SIDE_OPTIONS.items():
            group.add_argument(
                f"--{prefix}-{name.replace('_', '-')}", help=argparse.SUPPRESS, **how
            )
    group.add_argument("--duration-size", metavar="COLUMN", help="the batch sizes in that file")
    group.add_argument("--duration-column", metavar="COLUMN", help="and their durations")


def add_output(parser: argparse.ArgumentParser, table: str | None) -> None:
    add = parser.add_argument_group("output").add_argument
    what = table or "the rows, with batch, machine, start and wait"
    add("-o", "--output", metavar="FILE", help=f"write {what} (.csv, .tsv, .xlsx or .json)")
    if table is None:
        add("--batches", metavar="FILE", help="write the timetable, one row for each batch")
    add("--plot", metavar="FILE", help="draw a picture (.png, .svg or .pdf)")
    add("--json", action="store_true", help="print one JSON object instead of a summary")
    add = parser.add_argument_group("running").add_argument
    add("--backend", choices=get_args(Backend), help="default: compiled if it is installed")
    add("--threads", type=int, metavar="N", help="default: one for each core")
