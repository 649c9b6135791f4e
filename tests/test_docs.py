"""The examples in the README and the docs print what they say."""

import doctest
import re
import runpy
import shlex
import shutil
import sys
import textwrap
from pathlib import Path

import pytest
from helpers.running import once

import flowbatch as fb
from flowbatch._model import rules
from flowbatch._model.arguments import read_problem

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "CHANGELOG.md",
    *sorted(ROOT.glob("docs/**/*.md")),
]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@once
@pages_with("pycon")
def test_python_examples(page, monkeypatch, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    text = "\n".join(blocks(page, "pycon")).replace("\n\nThe optimum", "\n<BLANKLINE>\nThe optimum")
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, None, None)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(examples)
    assert (failed, tried > 0) == (0, True)


@once
@pages_with("console")
def test_commands(page, flowbatch):
    shutil.copytree(ROOT / "examples", "examples")
    for example in re.split(r"^\$ ", "".join(blocks(page, "console")), flags=re.MULTILINE)[1:]:
        line, shown = example.replace("\\\n", "").split("\n", 1)
        program, arguments = line.split(" ", 1)
        if program == "head":
            count, name = arguments.split()
            printed = "".join(Path(name).read_text().splitlines(True)[: -int(count)])
        elif program == "sed":
            script, source, _, target = shlex.split(arguments)
            _, pattern, *rest = script.split("/")
            pattern, replacement = (
                (f"(?m){pattern}.*\n", "") if rest == ["d"] else (pattern, rest[0])
            )
            edited, count = re.subn(pattern, replacement, Path(source).read_text())
            Path(target).write_text(edited)
            printed = "" if count else "nothing to edit"
        else:
            printed = "".join(flowbatch(arguments)[1:])
        assert doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS), printed


@once
def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


@once
def test_the_example_files_come_from_their_script(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["make_examples.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples" / "make_examples.py"), run_name="__main__")
    for name in {path.name for path in (*tmp_path.iterdir(), *ROOT.glob("examples/*.csv"))}:
        assert (tmp_path / name).read_text() == (ROOT / "examples" / name).read_text()


@once
def test_the_rule_that_contributing_adds_is_obeyed_everywhere(monkeypatch):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "CONTRIBUTING.md").read_text(), re.DOTALL)
    exec(textwrap.dedent(code), names := vars(rules.times).copy())
    monkeypatch.setattr(rules, "RULES", (*rules.RULES, names["Embargo"]))
    monkeypatch.setattr(
        "flowbatch._model.problem.read_problem", lambda given: read_problem(given | {"embargo": 7})
    )

    problem = fb.Problem([0, 1, 20], duration=2)
    schedule = fb.solve(problem)
    assert schedule.start.tolist() == fb.policies.timeout(problem, 0).start.tolist() == [7, 7, 20]
    assert "being open before 7 would save at most" in fb.certify(problem, schedule).explain()
    with pytest.raises(fb.InvalidScheduleError, match="within the embargo"):
        fb.verify(problem, [6, 6, 20])
    with pytest.raises(fb.InfeasibleError, match="the embargo allows only 7 to"):
        fb.solve(fb.Problem([0], [5]))
