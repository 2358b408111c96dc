"""The manual's examples run, and its tables and links hold."""

import json
import re
import shlex
from pathlib import Path

import pytest

import fastifd as ifd
from fastifd.cli import main

pyplot = pytest.importorskip("matplotlib.pyplot")
ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix().removeprefix("docs/")


def examples(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def table_rows(page, start):
    lines = (ROOT / "docs" / page).read_text("utf-8").splitlines()
    rows = [[cell.strip(" `") for cell in line.split("|")[1:-1]] for line in lines if re.match(start, line)]
    assert rows
    return rows


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=name_of)
@pytest.mark.slow
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "example"}
    for language, code in examples(page):
        if page.name == "gallery.md":  # its scripts stand alone
            names = {"__name__": "example"}
        if language == "python":
            exec(compile(code, name_of(page), "exec"), names)
        for command in re.findall(r"(?:^|&& )fastifd (.*)", code * (language == "sh"), re.MULTILINE):
            assert main(shlex.split(command)) == 0
    pyplot.close("all")


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_resolve(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_the_readme_repeats_the_measured_speeds():
    summary = (ROOT / "docs" / "performance.md").read_text("utf-8").splitlines()
    speeds = [line for line in PAGES[0].read_text("utf-8").splitlines() if "× as " in line]
    assert speeds
    assert set(speeds) <= set(summary)


def test_the_readme_lists_every_page():
    manual = PAGES[0].read_text("utf-8").partition("## Manual")[2]
    assert {ROOT / target for target in re.findall(r"\]\((.*?)\)", manual)} == set(PAGES[1:])


def test_the_table_of_gains(capsys):
    for options, *figures, gain in table_rows("linear.md", r"\| `--model"):
        assert main(["compare", "--members", "2000", "--times", "10", "--json", *options.split()]) == 0
        errors = [values[0][0] for values in json.loads(capsys.readouterr().out)["rms"].values()]
        assert [f"{error:#.3g}" for error in errors] == figures
        assert f"{1 - errors[0] / errors[1]:.0%}" == gain


@pytest.mark.filterwarnings("ignore:IFD's alias sums are cut")
def test_the_table_of_truncation_errors():
    for name, *figures in table_rows("linear.md", r"\| `\w+\(\)` \| \d"):
        model, shapes = getattr(ifd, name[:-2])(), [(16, 16), (64, 64), (256, 256), (64, 64, 64)]
        assert [f"{ifd.IFD(model, ifd.Grid(shape)).truncation_error:.1g}" for shape in shapes] == figures
