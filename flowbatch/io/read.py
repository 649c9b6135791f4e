"""From files and options to a log."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Literal

from flowbatch.errors import ArgumentRef, InputError
from flowbatch.io.formats.reading import read_table
from flowbatch.io.formats.table import Table
from flowbatch.io.log import File, Log
from flowbatch.io.settings import Settings, as_several, notifier, option
from flowbatch.io.tables.columns import ColumnFinder, NoReleasesError
from flowbatch.io.tables.earlier import EarlierFile, InitialFile
from flowbatch.io.tables.jobs import ParsedLog
from flowbatch.io.tables.parts import in_parts
from flowbatch.io.tables.routes import RouteTable
from flowbatch.io.tables.side_file import SideOptions

LOG_SETTINGS = {field.name for field in fields(Settings)} - {"notify"}


def read_log(
    path: File | Sequence[File],
    *,
    release: str | None = None,
    deadline: str | None = None,
    no_deadline: bool = False,
    max_wait: str | None = None,
    start: str | None = None,
    count: str | None = None,
    weight: str | None = None,
    weights: Mapping[str, float | str] | None = None,
    family: str | None = None,
    size: str | None = None,
    due: str | None = None,
    due_time: str | None = None,
    allowed: str | None = None,
    min_duration: str | None = None,
    max_duration: str | None = None,
    job: str | None = None,
    step: str | None = None,
    min_lag: str | None = None,
    max_lag: str | None = None,
    start_at: str | None = None,
    together: str | None = None,
    parts: Mapping[str, int] | None = None,
    route: str | None = None,
    routes: File | None = None,
    routes_options: SideOptions | None = None,
    machine: str | None = None,
    by: str | None = None,
    distinct: str | None = None,
    where: str | Sequence[str] = (),
    unit: str | None = None,
    time_format: str | None = None,
    zone: str | None = None,
    date_order: Literal["dmy", "mdy", "ymd"] | None = None,
    overnight: bool = False,
    decimal: Literal["point", "comma"] | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_row: int | None = None,
    skip_bad_rows: bool = False,
    resolution: str | None = None,
    earlier: File | None = None,
    id: str | None = None,
    now: str | None = None,
    cancel_missing: bool = False,
    initial: File | None = None,
    not_before: str | None = None,
    notify: Callable[[str], None] | None = None,
) -> Log:
    """Read one file, or several with the same columns, as the command does.

    Each argument is the command's option of that name. `start=""` finds the
    column that `write_plan` wrote. Whatever is assumed or left out is told to `notify`, in the
    command's words, or by default gives a FlowbatchWarning.

    `earlier` is the plan of `--from`, and needs `id` and `now`. The log then has the jobs of both,
    and each queue's `start` and `machine` are that plan's, for `replan`. With `initial` they are
    that plan's too, but the log has only its own jobs.

    A log with no column of releases is a backlog, whose jobs are all released at `not_before`.

    With a file of `routes`, which is read with `routes_options`, the log has a row for each step of
    each order's `route`. `parts` says into how many to split some jobs, as `Log.parts_needed` gives
    it.
    """
    as_given = {name: value for name, value in locals().items() if name in LOG_SETTINGS}
    for name, value, choices in (
        ("date_order", date_order, ("dmy", "mdy", "ymd")),
        ("decimal", decimal, ("point", "comma")),
    ):
        if value not in (None, *choices):
            raise InputError(f"{name} is {value!r}; use one of {', '.join(map(repr, choices))}.")
    settings = replace(
        Settings(notifier(notify), **as_given),
        weights=None if weights is None else {str(k): str(v) for k, v in weights.items()},
        id=id or job,
        where=as_several(where),
    )
    paths = [path] if isinstance(path, str | os.PathLike) else path
    if not paths:
        raise InputError("path is empty; name a file.")
    plan: EarlierFile | InitialFile | None = earlier_plan(earlier, settings.id, now, cancel_missing)
    if initial is not None:
        if plan is not None:
            raise InputError(option("initial"), " does not go with an earlier plan; leave it out.")
        plan = InitialFile(os.fspath(initial))
    table = read_table([os.fspath(one) for one in paths], settings)
    table = in_parts(with_releases(table, settings, not_before), settings)
    if routes is None:
        if route is not None:
            raise InputError(option("route"), " needs their file, as ", option("routes"), ".")
        return Log(plan.joined(table, settings) if plan else ParsedLog(table, settings))
    route_table = RouteTable(routes, route or "route", routes_options or {}, table, settings)
    table, settings = route_table.step_rows()
    steps = plan.joined(table, settings) if plan else ParsedLog(table, settings)
    return Log(route_table.completed(steps))


def with_releases(table: Table, settings: Settings, not_before: str | None) -> Table:
    if not_before is not None:
        try:
            ColumnFinder(table, settings).sources()
        except NoReleasesError:
            settings.notify(
                ("No column has releases, so each job's is ", option("not_before"), ".")
            )
            return table.with_column(len(table.header), [not_before] * len(table), "release")
        except InputError:  # which is raised again if the routes or the earlier plan do not mend it
            return table
    return table


def earlier_plan(
    earlier: File | None, id: str | None, now: str | None, cancel_missing: bool
) -> EarlierFile | None:
    if earlier is not None and id is not None and now is not None:
        return EarlierFile(os.fspath(earlier), id, now, cancel_missing)
    if earlier is not None:
        raise InputError(
            "An earlier plan needs the time, as in ",
            option("now", "11:00"),
            ", and the column that tells one job from another, as in ",
            option("id", "order"),
            ".",
        )
    if now is not None or cancel_missing:
        raise InputError(
            option("now"),
            " and ",
            option("cancel_missing"),
            " describe an earlier plan; give it with ",
            ArgumentRef("earlier", flag="--from"),
            ". To plan afresh from some time on, use ",
            option("not_before"),
            ".",
        )
    return None
