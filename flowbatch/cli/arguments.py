"""The commands' names and help, and the reading of a command line."""

import argparse
from collections.abc import Sequence
from typing import Any, NamedTuple

import flowbatch
from flowbatch.cli import flags
from flowbatch.cli.config import Config
from flowbatch.cli.parser import Parser, as_words


class Command(NamedTuple):
    summary: str
    examples: list[str]
    usual: list[str]  # options, beside USUAL
    table: str | None = None  # what -o writes, if not the jobs


USUAL = ["--capacity", "--duration", "--machines", "--release", "--output", "--plot"]
COMMANDS = {
    "solve": Command(
        "find the schedule with the least total wait, or the least cost",
        [
            "riders.csv --capacity 12 --duration 10min --max-batches 14 -o plan.csv",
            "trays.csv --capacity 6 --duration 90min --wait-cost 3/h --fee 20 --machines 1-4",
            "trays.csv --capacity 6 --duration 90min --from plan.csv --now 11:00 --id tray",
            "lots.csv --family recipe --families recipes.csv --machines 3",
            "lots.csv --duration 2h --machines furnaces.csv --due promised --save-config job.toml",
            "--config job.toml --id lot --loads loads.xlsx --report plan.html",
        ],
        ["--max-batches", "--max-wait"],
    ),
    "promise": Command(
        "say when a new order can be finished, with no other made late",
        ["new.csv --config job.toml --from plan.csv --now 11:00"],
        ["--from", "--now"],
    ),
    "frontier": Command(
        "show the least wait for every number of batches",
        ["riders.csv --capacity 12 --duration 10min -o all.csv --plot all.png"],
        ["--max-wait"],
        "every point",
    ),
    "compare": Command(
        "set the rule that you use today beside the optimum",
        [
            "riders.csv --capacity 12 --duration 10min --timetable 15min",
            "log.csv --capacity 16 --duration 500ms --timeout 1s",
        ],
        [],
    ),
    "timetable": Command(
        "find the best times to keep every day",
        [
            "orders.csv --capacity 40 --duration 30min --runs 8 -o times.csv",
            "orders.csv --duration 30min --runs 6-16 --hours 'Mon-Fri 08:00-18:00'",
        ],
        ["--runs", "--hours"],
        "each run",
    ),
    "tune": Command(
        "find a good batching timeout for a model server",
        [
            "log.csv --capacity 16 --duration 500ms --max-batches 3000",
            "log.csv --duration 1=10ms,8=12ms,32=29ms --max-p95-wait 50ms --timer pickup",
        ],
        ["--unit"],
    ),
    "verify": Command(
        "check the start times in a file against the rules",
        ["plan.csv --capacity 12 --duration 10min"],
        ["--start"],
    ),
}
EPILOG = (
    "A SPAN is a number beside numeric times, or text such as 500ms, 5min or '1h 30min'.\n"
    "A PERIOD is text such as 06:00-14:00 or 'Mon-Fri 08:00-17:00; Sat 09:00-12:00', or FROM..TO.\n"
    "Exit status: 0 done, 1 no schedule or an invalid one, 2 bad input or usage."
)


def described(summary: str, examples: list[str]) -> dict[str, Any]:
    lines = "".join(f"\n  flowbatch {example}" for example in examples)
    return {
        "description": f"{summary}\n\nexamples:{lines}",
        "epilog": EPILOG,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,  # so that a new option never breaks an old command line
    }


def make_parser() -> Parser:
    firsts = [f"{name} {command.examples[0]}" for name, command in COMMANDS.items()]
    parser = Parser("flowbatch", **described(str(flowbatch.__doc__), firsts))
    version = f"flowbatch {flowbatch.__version__} ({flowbatch.get_backend()} backend)"
    parser.add_argument("--version", action="version", version=version)
    commands = parser.add_subparsers(dest="command", required=True)
    parser.commands = commands.choices
    for name, (summary, examples, usual, table) in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            usage=f"flowbatch {name} FILE... [options]",
            add_help=False,
            **described(summary, [f"{name} {example}" for example in examples]),
        )
        command.prog = f"flowbatch {name}"
        command.set_defaults(
            by=None, start=None, batches=None, loads=None, follow=None, tariff=None, earlier=None
        )
        command.set_defaults(changes=None)
        command.lead_with([*USUAL, *usual])
        command.usual.add_argument(
            "file", metavar="FILE", nargs="+", help="a row for each job: CSV, TSV, JSON, JSON "
            "Lines, xlsx, xls, ods or Parquet; - is standard input. Several files are one log"
        )  # fmt: skip
        flags.add_all(command, name, table)
    return parser


def read_options(words: Sequence[str]) -> argparse.Namespace:
    """Read the command line and its problem file. In the result, `settings` has all the options as
    text, and `problem_file` is what --save-config writes.
    """
    parser = make_parser()
    if not words or (command := parser.commands.get(name := words[0])) is None:
        return parser.parse_args(words)  # which exits
    typed, config = command.typed(words[1:]), Config({}, {})
    if isinstance(path := typed.get("config"), str):
        config = Config.read(path, parser.commands)
    config = config.updated(name, command, typed)
    settings = config.settings(name, command, typed)
    from_file = as_words({key: value for key, value in settings.items() if key not in typed})
    options = parser.parse_args([name, *from_file, *words[1:]])
    options.settings, options.problem_file = settings, config
    return options
