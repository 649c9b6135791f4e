"""Write the page."""

import base64
import os
from collections.abc import Callable, Iterable, Mapping
from importlib.resources import files
from io import BytesIO
from typing import Any

import flowbatch
from flowbatch._report.sections import Result, section_of
from flowbatch._support.files import replacing
from flowbatch._support.options import require
from flowbatch.text import printable

PICTURE_INCHES, PICTURE_DPI = (11, 5.5), 150


def write_report(
    path: str | os.PathLike[str],
    result: Result | Mapping[str, Result],
    *,
    title: str = "When should each batch go?",
    ids: Iterable[Any] | Mapping[str, Iterable[Any]] | None = None,
    inputs: Mapping[str, str] | None = None,
) -> None:
    """Write one page of HTML, which loads nothing from outside. It needs the `report` extra.

    It says what was asked, and has the answer, its figures, a picture, any loading list, what is
    proven, and the version.

    Parameters
    ----------
    result
        What `solve`, `compare`, `frontier`, `fit_timetable`, `assess_timetable` or `tune` returned;
        a list of assessments, for a range of runs; or a mapping from numbers of machines to
        schedules. Or a mapping from the names of queues to any of those.
    ids
        What to call each job; by default its index or number. With queues, a mapping to those.
    inputs
        Rows to list with the version, such as the files and the code that would make it again.
    """
    is_by_name = isinstance(result, Mapping) and all(isinstance(name, str) for name in result)
    results: Any = result if is_by_name else {"": result}
    sections = {
        name: section_of(one, ids.get(name) if isinstance(ids, Mapping) else ids)
        for name, one in results.items()
    }
    jinja = require("jinja2", "report")
    environment = jinja.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters |= {"printable": printable, "as_png": as_png}
    template = environment.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    made_with = {"version": f"flowbatch {flowbatch.__version__}", **(inputs or {})}
    page = template.render(title=title, sections=sections, inputs=made_with)
    with replacing(os.fspath(path)) as temporary:
        temporary.write_text(page, "utf-8")


def as_png(draw: Callable[..., object]) -> str:
    """Draw a picture as a PNG in base 64. Unlike an SVG, its size does not grow with the log."""
    figure = require("matplotlib.figure", "report").Figure(PICTURE_INCHES, layout="constrained")
    draw(ax=figure.subplots())
    figure.savefig(picture := BytesIO(), format="png", dpi=PICTURE_DPI, metadata={"Software": None})
    return base64.b64encode(picture.getvalue()).decode()
