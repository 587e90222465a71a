"""The manual's examples print what they say, and all that it points to is there."""

import doctest
import importlib
import pkgutil
import re
import subprocess
import sys
from pathlib import Path

import pytest

import kwant_floquet as kf
from pages import python_blocks

ROOT = Path(__file__).parents[1]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8")
    for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
SOURCE = "\n".join(
    path.read_text("utf-8") for path in Path(kf.__file__).parent.rglob("*.py")
)
PRELUDE = """\
import warnings, kwant_floquet
warnings.simplefilter("error", kwant_floquet.AccuracyWarning)
"""
LABEL = r"[A-Z]\d+"


def code_of(page):
    return python_blocks(PAGES[page])


def headings(page):
    prose = re.sub(r"^```.*?^```", "", PAGES[page], flags=re.S | re.M)
    return re.findall(r"^#+ (.*)", prose, re.M)


def examples():
    names = [m.name for m in pkgutil.walk_packages(kf.__path__, "kwant_floquet.")]
    modules = [kf, *(importlib.import_module(n) for n in names if "__main__" not in n)]
    found = (
        test for module in modules for test in doctest.DocTestFinder().find(module)
    )
    return [test for test in found if test.examples]


@pytest.mark.parametrize("page", [page for page in PAGES if code_of(page)])
def test_code_prints_what_its_comments_say(page, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    # With -c, the workers of a cluster have no main script to run again.
    command = [sys.executable, "-X", "utf8", "-c", PRELUDE + code_of(page)]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    assert run.returncode == 0, run.stderr
    # Looking for a line uses up those before it, so the order counts too.
    printed = iter(run.stdout.splitlines())
    for line in re.findall(r"^ *print\(.*\)  # (.*)", code_of(page), re.M):
        assert line in printed, f"{line!r} is not in:\n{run.stdout}"


@pytest.mark.parametrize("test", examples(), ids=lambda test: test.name)
def test_docstring_example(test):
    # It has to run as a user would paste it, without the names of its module.
    test.globs = {}
    result = doctest.DocTestRunner().run(test)
    assert (result.failed, result.attempted) == (0, len(test.examples))


def test_every_docstring_example_is_run():
    assert SOURCE.count(">>> ") == sum(len(test.examples) for test in examples())


@pytest.mark.parametrize("page", PAGES)
def test_links(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", PAGES[page]):
        target = ((ROOT / page).parent / path).resolve() if path else ROOT / page
        assert target.exists(), path
        if anchor:
            titles = headings(target.relative_to(ROOT).as_posix())
            slugs = [
                re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles
            ]
            assert anchor in slugs


def test_readme_leads_to_every_page():
    below_theory = {page for page in PAGES if page.startswith("docs/theory/")}
    linked = set(re.findall(r"\]\((docs/[^)#]*\.md)", PAGES["README.md"]))
    assert linked == set(PAGES) - below_theory - {"README.md"}


def test_every_figure_is_shown_and_none_is_a_download():
    text = "\n".join(PAGES.values())
    links = re.findall(r"(!?)\[[^\]]*\]\([./]*figures/([^)]*)\)", text)
    assert set(links) == {("!", path.name) for path in ROOT.glob("figures/*.png")}


def test_quoted_refusals_are_those_of_the_code():
    section = PAGES["docs/troubleshooting.md"].split("`kf.OutOfReach` says")[1]
    quotes = re.findall(r'"([^"]+)"', section.split("\n\n")[0])
    # A message may be split over several lines of the source.
    messages = re.sub(r'"\s+f?"', "", SOURCE)
    assert quotes
    for quote in quotes:
        assert re.search(re.escape(quote).replace("…", ".*"), messages), quote


def test_code_points_to_every_equation_and_to_no_other():
    text = "\n".join(PAGES.values())
    labels = re.findall(rf"\\tag{{({LABEL})}}", text)
    assert len(labels) == len(set(labels)) == text.count(r"\tag")
    assert set(re.findall(rf"(?<!\w)\(({LABEL})\)", SOURCE)) == set(labels)
    assert set(re.findall(rf"(?<!\w)\(({LABEL})\)", text)) <= set(labels)


def test_code_points_to_pages_and_sections_that_exist():
    pointers = re.findall(r'(?:"(\w[^"\n]*)" in )?(docs/[\w/]+\.md)', SOURCE)
    assert pointers
    for section, page in pointers:
        assert section in ["", *headings(page)]
